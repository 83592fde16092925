"""Max-Cut: split the nodes in two so that the edges between the sides weigh the most."""

import math
from typing import Literal

import numpy as np

from smoothsdp.arrays import Reals, exact_sum
from smoothsdp.inputs.graphs import Graph
from smoothsdp.problems.answers import are_whole, sides, signs_in
from smoothsdp.problems.base import Example, Problem
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

GOEMANS_WILLIAMSON = 0.878


class MaxCut(Problem):
    """The heaviest cut of a graph, with a bound that no cut exceeds."""

    main_input = "graph"
    examples = (
        Example(
            "maxcut",
            "Max-Cut of a five-cycle: the cut is 4, and the bound 4.52",
            {"kind": "maxcut", "graph": {"edges": [[1, 2], [2, 3], [3, 4], [4, 5], [5, 1]]}},
        ),
    )

    kind: Literal["maxcut"]
    graph: Graph

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(len(self.graph.nodes)))

    def relax(self) -> Sdp:
        """¼⟨L,X⟩ = ¼ΣA_ij − ¼⟨A,X⟩ where X has a unit diagonal."""
        adjacency = self.graph.adjacency
        return Sdp(as_cost(adjacency), self.manifold(), exact_sum(adjacency.data) / 4, -0.25)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        # With whole weights a cut is whole too, so the bound can be rounded down.
        found = relaxed.to_signs(math.floor(relaxed.bound) if self.has_whole_values else None)
        return self.answer_at(found.best), self.answer_at(found.before_polish)

    def answer_at(self, signs: Reals) -> Answer:
        return sides(self.graph, signs)

    @property
    def is_over_signs(self) -> bool:
        return True

    @property
    def has_whole_values(self) -> bool:
        return are_whole(self.graph.adjacency)

    def evaluate(self, answer: Answer) -> float:
        adjacency, signs = self.graph.adjacency, signs_in(self.graph, answer)
        is_cut = np.repeat(signs, np.diff(adjacency.indptr)) > signs[adjacency.indices]
        return exact_sum(adjacency.data[is_cut])

    def guarantee(self, sdp: Sdp) -> float | None:
        return GOEMANS_WILLIAMSON if (self.graph.adjacency.data >= 0).all() else None
