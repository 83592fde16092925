"""Two communities in a graph: the split with the most edges inside, beyond what chance gives."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from smoothsdp.arrays import Reals, Sparse, compact, diagonal_matrix, exact_sum
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs import schemas
from smoothsdp.inputs.graphs import GRAPH_AS_REQUEST, WeightedGraph, read_graph
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, read_by
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.answers import sides, signs_in
from smoothsdp.problems.base import Example, Problem
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import long_gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


def _read(value: Any, field: FieldReading) -> WeightedGraph:
    return read_graph(value, field, keeps_loops=field.earlier.get("model") == "modularity")


class Communities(Problem):
    """The split of a graph into two communities, with a bound that no split exceeds."""

    main_input = "graph"
    examples = (
        Example(
            "communities",
            "Two triangles joined by one edge: each is a community",
            {
                "kind": "communities",
                "graph": {"edges": [[1, 2], [2, 3], [3, 1], [3, 4], [4, 5], [5, 6], [6, 4]]},
            },
        ),
    )

    kind: Literal["communities"]
    model: Literal["sbm", "modularity"] = "sbm"
    """`sbm` maximises sᵀ(A − λ11ᵀ)s for the edge density λ; `modularity` is Newman's."""
    graph: Annotated[WeightedGraph, read_by(_read, schemas.Graph), GRAPH_AS_REQUEST, TAKES_FILE]

    def check(self, field: FieldReading) -> None:
        if self.model == "modularity" and (self.graph.adjacency.data < 0).any():
            raise InvalidProblem('modularity needs weights of 0 or more; use model "sbm"', "graph")

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(len(self.graph.nodes)))

    @cached_property
    def _adjacency(self) -> Sparse:
        """A loop adds to its node's degree at both ends, as in networkx."""
        adjacency = self.graph.adjacency
        loops = adjacency.diagonal()
        return compact(adjacency + diagonal_matrix(loops)) if loops.any() else adjacency

    def _null_model(self) -> tuple[Reals, float, float]:
        """u, w and c for which the objective is c·sᵀ(A − w·uuᵀ)s."""
        adjacency, n = self._adjacency, len(self.graph.nodes)
        total = exact_sum(adjacency.data)
        if self.model == "sbm" or not total:
            return np.ones(n), total / max(n * (n - 1), 1), 1.0
        return (adjacency @ np.ones(n, np.longdouble)).astype(float), 1 / total, 0.5 / total

    def relax(self) -> Sdp:
        """The penalty stands in for the constraint X1 = 0, which is not smooth."""
        adjacency, (u, weight, factor) = self._adjacency, self._null_model()
        cost = as_cost(LowRank(-adjacency, u[:, None], np.array([weight])))
        error = 8 * long_gamma(len(u)) * factor * float(abs(adjacency.data).sum())
        return Sdp(cost, self.manifold(), 0.0, -factor, error)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        """Under `sbm`, the signs of the leading axis of Y.

        They agree with planted and published labels as well as the split of the highest value, or
        better: that one also fits the noise.
        """
        if self.model == "sbm" and not relaxed.options.rounding_seconds:
            Y = relaxed.Y
            signs = np.copysign(1.0, Y @ np.linalg.eigh(Y.T @ Y)[1][:, -1])
            return (sides(self.graph, signs * signs[0]),) * 2
        found = relaxed.to_signs()
        return sides(self.graph, found.best), sides(self.graph, found.before_polish)

    def evaluate(self, answer: Answer) -> float:
        signs = signs_in(self.graph, answer).astype(np.longdouble)
        u, weight, factor = self._null_model()
        return factor * float(signs @ (self._adjacency @ signs) - weight * (u @ signs) ** 2)
