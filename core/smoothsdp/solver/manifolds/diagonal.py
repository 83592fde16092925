"""X_ii = b_i: each row of Y lies on a sphere of radius √b_i."""

import math

import numpy as np

from smoothsdp.arrays import (
    Array,
    Reals,
    Sparse,
    aligned_copy,
    aligned_empty,
    diagonal_matrix,
    permute,
)
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.kernels.ordering import greedy_colours
from smoothsdp.solver.manifolds.base import Manifold, Sweeper

_SPARSE_BATCH = 16
_DENSE_BATCH = 64


class FixedDiagonal(Manifold):
    name = "diagonal"

    def __init__(self, values: Reals) -> None:
        self.n = len(values)
        self.b = np.ascontiguousarray(values, dtype=np.float64)
        self.trace_bound = math.fsum(self.b.tolist())
        self.radii = np.sqrt(self.b)

    def constraint_values(self, Y: Array) -> Reals:
        return _row_dots(Y, Y)

    def multipliers(self, Y: Array, G: Array) -> Reals:
        return _row_dots(Y, G) / self.b

    def adjoint(self, multipliers: Reals) -> Sparse:
        return diagonal_matrix(multipliers)

    def project(self, Y: Array, U: Array) -> Array:
        spheres.project_rows(Y, self.b, U)
        return U

    def restore(self, Y: Array) -> Array:
        Y = aligned_copy(Y)
        lengths = np.sqrt(_row_dots(Y, Y))
        if not lengths.all():
            Y[lengths == 0, 0] = 1
            lengths[lengths == 0] = 1
        Y /= (lengths / self.radii)[:, None]
        return Y

    def sweeper(self, cost: Cost) -> Sweeper:
        matrix = cost.explicit()
        if isinstance(matrix, np.ndarray):
            return _DenseSweeper(matrix, self.radii)
        return _SparseSweeper(matrix, self.radii)


def _row_dots(A: Array, B: Array) -> Reals:
    dots = np.empty(len(A))
    spheres.row_dots(A, B, dots)
    return dots


class _SparseSweeper:
    """Sweeps in the order of a graph colouring.

    Rows of one colour do not depend on each other, so the processor overlaps their updates. Within
    a colour they go by degree, which makes the length of the inner loop predictable.
    """

    def __init__(self, matrix: Sparse, radii: Reals) -> None:
        if matrix.diagonal().any():
            matrix = matrix - diagonal_matrix(matrix.diagonal())
        colours = greedy_colours(matrix.indptr, matrix.indices)
        self._order = np.lexsort((np.diff(matrix.indptr), colours))
        self._matrix = permute(matrix, self._order)
        self._radii = radii[self._order]
        weights = abs(matrix.data)
        steps = np.repeat(colours, np.diff(matrix.indptr)) - colours[matrix.indices]
        self.disorder = float(weights @ (abs(steps) > 1) / (weights.sum() or 1))
        sizes = np.bincount(colours)
        within_colour = np.arange(len(radii)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._batches = np.r_[np.flatnonzero(within_colour % _SPARSE_BATCH == 0), len(radii)]

    def start(self, Y: Array) -> None:
        self._Y = aligned_copy(Y[self._order])
        self._sums = aligned_empty((_SPARSE_BATCH, Y.shape[1]))

    def sweep(self, momentum: float, count: int) -> Reals:
        C, motion = self._matrix, np.empty(count)
        spheres.sweep_sparse(
            C.indptr, C.indices, C.data, self._batches, self._radii, self._Y, self._sums,
            momentum, motion,
        )  # fmt: skip
        return motion

    def current(self) -> Array:
        Y = np.empty_like(self._Y)
        Y[self._order] = self._Y
        return Y


class _DenseSweeper:
    disorder = 1.0

    def __init__(self, matrix: Array, radii: Reals) -> None:
        if matrix.diagonal().any():
            matrix = matrix.copy()
            np.fill_diagonal(matrix, 0)
        self._matrix, self._radii = matrix, radii

    def start(self, Y: Array) -> None:
        self._Y = aligned_copy(Y)
        self._sums = aligned_empty((_DENSE_BATCH, Y.shape[1]))

    def sweep(self, momentum: float, count: int) -> Reals:
        motion = np.empty(count)
        spheres.sweep_dense(self._matrix, self._radii, self._Y, self._sums, momentum, motion)
        return motion

    def current(self) -> Array:
        return self._Y.copy()
