"""Max-Cut: split the nodes in two so that the edges between the sides weigh the most."""

import math
from typing import Literal

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.inputs.graphs import Graph
from smoothsdp.problems.base import Example, Problem, Relaxed
from smoothsdp.result import Rounding
from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.signs import round_to_signs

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
        return Sdp(as_cost(adjacency), self.manifold(), math.fsum(adjacency.data) / 4, -0.25)

    def round(self, relaxed: Relaxed) -> Rounding:
        sdp, weights = relaxed.sdp, self.graph.adjacency.data
        # With whole weights a cut is whole too, so the bound can be rounded down.
        is_whole = (weights == np.rint(weights)).all()
        best_possible = math.floor(relaxed.bound) if is_whole else relaxed.bound
        found = round_to_signs(
            sdp.scaled_cost,
            relaxed.Y,
            relaxed.generator,
            relaxed.control,
            unbeatable=sdp.value_within(1e-8, best_possible),
            extra_seconds=self.options.rounding_seconds,
        )
        value = self._cut(found.signs)
        # The theorem is about a random hyperplane at the optimum. It is claimed only of a cut
        # that has been seen to keep it.
        is_guaranteed = (weights >= 0).all() and value >= GOEMANS_WILLIAMSON * relaxed.bound
        return Rounding(
            value=value,
            gap=abs(relaxed.bound - value),
            value_before_polish=self._cut(found.before_polish),
            guarantee=GOEMANS_WILLIAMSON if is_guaranteed else None,
            nodes=self.graph.nodes,
            assignment=found.signs.astype(np.int64),
        )

    def _cut(self, signs: Reals) -> float:
        adjacency = self.graph.adjacency
        is_cut = np.repeat(signs, np.diff(adjacency.indptr)) > signs[adjacency.indices]
        return math.fsum(adjacency.data[is_cut])
