"""What the kinds share in writing an answer, and in checking one."""

import numpy as np

from smoothsdp.arrays import Array, Reals, hermitian, inner, is_complex
from smoothsdp.inputs.graphs import WeightedGraph
from smoothsdp.inputs.matrices import AnyStorage, stored_values
from smoothsdp.low_rank import LowRank
from smoothsdp.result import Answer
from smoothsdp.solver.manifolds.base import Manifold

# How far an answer may be from its constraints, through roundoff.
TOLERANCE = 1e-9


class NotFeasible(ValueError):
    """An answer is not a point of its problem."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise NotFeasible(otherwise)


def array_in(array: Array | None, shape: tuple[int, ...], dtype: type = float) -> Array:
    """An array of an answer, which must be there with this shape."""
    if array is None or array.shape != shape or not np.can_cast(array.dtype, dtype):
        raise NotFeasible(f"an array of shape {shape} is missing")
    return array.astype(dtype, copy=False)


def unit_entries(array: Array | None, n: int, dtype: type = float) -> Array:
    """Signs, or phases if the type is complex."""
    array = array_in(array, (n,), dtype)
    require((abs(abs(array) - 1) <= TOLERANCE).all(), "an entry is not of size 1")
    return array


def orthonormal_rows(array: Array | None, shape: tuple[int, ...], dtype: type = float) -> Array:
    """A matrix with orthonormal rows, or a stack of them."""
    array = array_in(array, shape, dtype)
    error = abs(array @ hermitian(array) - np.eye(shape[-2])).max()
    require(error <= TOLERANCE, "a matrix is not orthogonal")
    return array


def require_nodes(answer: Answer, nodes: Array) -> None:
    is_same = answer.nodes is not None and answer.nodes.tolist() == nodes.tolist()
    require(is_same, "the nodes are not those of the problem")


def are_whole(matrix: AnyStorage, *, is_form: bool = False) -> bool:
    """Whether the entries are whole, and so small that every sum of them is exact.

    A quadratic form counts each entry off the diagonal twice, and so those may be halves.
    """
    if isinstance(matrix, LowRank):
        size = float(abs(matrix.factor).sum(axis=0) ** 2 @ abs(matrix.weights))
        parts = matrix.factor, matrix.weights, np.array([size])
        return all(map(are_whole, parts)) and are_whole(matrix.sparse, is_form=is_form)
    values = stored_values(matrix) * (1 + is_form)
    is_exact = not is_complex(values) and abs(values).sum() < 2.0**51
    return bool(is_exact and (values == np.rint(values)).all()) and (
        not is_form or are_whole(matrix.diagonal())
    )


def sides(graph: WeightedGraph, signs: Reals) -> Answer:
    return Answer(nodes=graph.nodes, assignment=signs.astype(np.int64))


def signs_in(graph: WeightedGraph, answer: Answer) -> Reals:
    require_nodes(answer, graph.nodes)
    return unit_entries(answer.assignment, len(graph.nodes))


def has_unit_signs(manifold: Manifold) -> bool:
    return manifold.has_signs and bool(np.all(manifold.radii == 1))


def has_whole_form(manifold: Manifold, C: AnyStorage) -> bool:
    """Whether the points of least rank are signs, and ⟨Cx,x⟩ is whole at each."""
    return has_unit_signs(manifold) and are_whole(C, is_form=True)


def least_rank_value(answer: Answer, manifold: Manifold, C: AnyStorage) -> float:
    """⟨Cx,x⟩ for an x on the manifold, at its least rank."""
    d = manifold.least_rank
    x = array_in(answer.x, (manifold.n, d) if d > 1 else (manifold.n,), manifold.dtype)
    x = np.ascontiguousarray(x.reshape(-1, d))
    constraints, lengths = manifold.constraints(), np.linalg.norm(x, axis=1)
    sizes = abs(manifold.b) + constraints.norms_between(lengths, lengths)
    is_met = abs(manifold.violations(x)) <= TOLERANCE * sizes
    require(is_met.all(), "x does not meet the constraints")
    return inner(x, C @ x)
