"""Two communities in a graph: the split with the most edges inside, beyond what chance gives."""

from functools import cached_property
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from smoothsdp.arrays import Indices, Reals, Sparse, compact, diagonal_matrix, exact_sum
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs import schemas
from smoothsdp.inputs.graphs import GRAPH_AS_REQUEST, WeightedGraph, read_graph
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, read_by
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.answers import sides, signs_in
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.fringe import Fringe, fringe_of
from smoothsdp.result import Answer, Notice
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import long_gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.staircase.floors import solve_sdp

Model: TypeAlias = Literal["sbm", "modularity"]

# The mean of the core's rows of Y, weighted by degree, has a length from 0 to 1. Planted graphs
# that were split rightly and have even degrees stay below this, and those that were not are above.
_LOPSIDED = 0.2
# Splits whose modularities differ by less than this share agree equally well with known labels.
_AS_GOOD = 0.05
# Small components with less than this share of the nodes turn hardly a label elsewhere.
_FEW = 0.02
# A split has left the core whole if one side has less than this share of the core's degrees.
_SLIVER = 0.1
# Signs need no more accuracy than this, and a further solve states no number.
_FURTHER_TOLERANCE = 1e-4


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
    model: Model = "sbm"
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

    def relax(self) -> Sdp:
        return _relaxation(self._adjacency, self.model)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        """Under `sbm`, the signs of the leading axis of Y.

        They agree with planted and published labels as well as the split of the highest value, or
        better: that one also fits the noise.
        """
        fringe = fringe_of(self._adjacency)
        if self.model == "sbm" and not relaxed.options.rounding_seconds:
            best = first = _despite_fringe(fringe, relaxed)
            remedy = "raise time_limit" if relaxed.control.expired() else None
        else:
            found = relaxed.to_signs()
            best, first = found.best, found.before_polish
            remedy = 'use model "sbm" without rounding_seconds'
        if remedy and _leaves_core_whole(fringe, best):
            message = (
                f"the split leaves the graph's core of {len(fringe.core)} nodes almost whole, and "
                f"sets isolated nodes, small components or dangling trees against it; to split "
                f"the core, {remedy}"
            )
            relaxed.warnings.append(Notice(code="core_not_split", message=message))
        return self.answer_at(best * best[0]), self.answer_at(first * first[0])

    def answer_at(self, signs: Reals) -> Answer:
        return sides(self.graph, signs)

    @property
    def is_over_signs(self) -> bool:
        return True

    def evaluate(self, answer: Answer) -> float:
        return _value(self._adjacency, self.model, signs_in(self.graph, answer))


def _null_model(adjacency: Sparse, model: Model) -> tuple[Reals, float, float]:
    """u, w and c for which the objective is c·sᵀ(A − w·uuᵀ)s."""
    n, total = adjacency.shape[0], exact_sum(adjacency.data)
    if model == "sbm" or not total:
        return np.ones(n), total / max(n * (n - 1), 1), 1.0
    # Only a core brings negative weights here. Without any, w is 1/total.
    size = exact_sum(abs(adjacency.data))
    return _degrees(adjacency), total / size / size, 0.5 / size


def _degrees(adjacency: Sparse) -> Reals:
    degrees: Reals = abs(adjacency) @ np.ones(adjacency.shape[0], np.longdouble)
    return degrees.astype(float)


def _relaxation(adjacency: Sparse, model: Model) -> Sdp:
    """The penalty stands in for the constraint X1 = 0, which is not smooth."""
    u, weight, factor = _null_model(adjacency, model)
    cost = as_cost(LowRank(-adjacency, u[:, None], np.array([weight])))
    error = 8 * long_gamma(len(u)) * factor * float(abs(adjacency.data).sum())
    return Sdp(cost, FixedDiagonal(np.ones(len(u))), 0.0, -factor, error)


def _despite_fringe(fringe: Fringe, relaxed: Relaxed) -> Reals:
    """The signs of Y, unless Y is lopsided and a further solve is likely to do better.

    `sbm` asks for sides of one size. Nodes with few edges or none can fill one side at little
    cost, which leaves the rest undivided. Modularity weighs nodes by degree, and is not misled.
    """
    adjacency, Y = fringe.adjacency, relaxed.Y
    signs, core = _leading_signs(Y), _among(adjacency, fringe.core)
    degrees = _degrees(core)
    if not core.nnz or np.linalg.norm(degrees / degrees.sum() @ Y[fringe.core]) <= _LOPSIDED:
        return signs
    if relaxed.control.expired():
        return signs
    by_degree = _solved_signs(core, "modularity", relaxed)
    enough = (1 - _AS_GOOD) * _modularity(core, by_degree)
    is_nearly_connected = len(fringe.large) >= (1 - _FEW) * len(signs)
    if enough <= 0 or (is_nearly_connected and _modularity(core, signs[fringe.core]) >= enough):
        return signs
    of_large, how = fringe.with_trees(by_degree), f"its core of {len(fringe.core)} nodes, by degree"
    if len(fringe.large) < len(signs):
        plain = _solved_signs(_among(adjacency, fringe.large), "sbm", relaxed)
        if _modularity(core, plain[np.isin(fringe.large, fringe.core)]) >= enough:
            of_large, how = plain, f"the {len(plain)} nodes of its large components"
    message = (
        f"nodes with few edges or none can distort the split of all {len(signs)} nodes, so "
        f"the answer comes from a further solve on {how}; the value and the bound are still those "
        "of the whole graph, and the gap may be wide"
    )
    relaxed.warnings.append(Notice(code="split_from_core", message=message))
    return fringe.with_small_components(of_large, signs)


def _among(adjacency: Sparse, nodes: Indices) -> Sparse:
    return adjacency if len(nodes) == adjacency.shape[0] else compact(adjacency[nodes][:, nodes])


def _leading_signs(Y: Reals) -> Reals:
    signs: Reals = np.copysign(1.0, Y @ np.linalg.eigh(Y.T @ Y)[1][:, -1])
    return signs


def _solved_signs(adjacency: Sparse, model: Model, relaxed: Relaxed) -> Reals:
    """Its progress is not reported, as its objective is not the problem's."""
    tolerance = max(relaxed.options.tolerance, _FURTHER_TOLERANCE)
    options = relaxed.options.model_copy(update={"tolerance": tolerance})
    control = Control(relaxed.control.deadline, cancel=relaxed.control.cancel)
    Y = solve_sdp(_relaxation(adjacency, model), options, control).Y
    weights = _null_model(adjacency, model)[0]
    return _leading_signs(Y * np.sqrt(weights / weights.max())[:, None])


def _modularity(adjacency: Sparse, signs: Reals) -> float:
    return _value(adjacency, "modularity", signs)


def _value(adjacency: Sparse, model: Model, signs: Reals) -> float:
    (u, weight, factor), exact = _null_model(adjacency, model), signs.astype(np.longdouble)
    return factor * float(exact @ (adjacency @ exact) - weight * (u @ exact) ** 2)


def _leaves_core_whole(fringe: Fringe, signs: Reals) -> bool:
    """Whether the split is one between the core and some of the fringe."""
    degrees, of_core = _degrees(_among(fringe.adjacency, fringe.core)), signs[fringe.core]
    excess = degrees @ of_core
    is_against = np.delete(signs, fringe.core) * excess < 0
    return bool(is_against.any() and abs(excess) > (1 - 2 * _SLIVER) * degrees.sum())
