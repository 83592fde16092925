"""Momentum sweeps over rows of fixed length, for each storage of the cost."""

import numpy as np

from smoothsdp.arrays import (
    Array,
    Reals,
    Sparse,
    aligned_copy,
    aligned_empty,
    as_reals,
    compact,
    diagonal_matrix,
    is_complex,
    permute,
)
from smoothsdp.solver.costs import Cost, LowRankCost
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.kernels.ordering import greedy_colours
from smoothsdp.solver.manifolds.base import Sweeper

_SPARSE_BATCH = 16
_DENSE_BATCH = 64


def row_sweeper(cost: Cost, radii: Reals) -> Sweeper:
    if isinstance(cost, LowRankCost):
        return _LowRankSweeper(cost, radii)
    matrix = cost.explicit()
    if isinstance(matrix, np.ndarray):
        return _DenseSweeper(matrix, radii)
    return _SparseSweeper(matrix, radii)


def _without_diagonal(matrix: Sparse) -> Sparse:
    diagonal = matrix.diagonal()
    return compact(matrix - diagonal_matrix(diagonal)) if diagonal.any() else matrix


class _SparseSweeper:
    """Sweeps in the order of a graph colouring.

    Rows of one colour do not depend on each other, so the processor overlaps their updates. Within
    a colour they go by degree, which makes the length of the inner loop predictable.
    """

    def __init__(self, matrix: Sparse, radii: Reals) -> None:
        matrix = _without_diagonal(matrix)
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
        self._sums = aligned_empty((_SPARSE_BATCH, Y.shape[1]), Y.dtype)

    def sweep(self, momentum: float, count: int) -> Reals:
        C, motion = self._matrix, np.empty(count)
        spheres.sweep_sparse(
            C.indptr, C.indices, as_reals(C.data), self._batches, self._radii, as_reals(self._Y),
            as_reals(self._sums), momentum, motion,
        )  # fmt: skip
        return motion

    def current(self) -> Array:
        Y = np.empty_like(self._Y)
        Y[self._order] = self._Y
        return Y


class _InOrder:
    """Where every row depends on every other, they are swept as they stand."""

    disorder = 1.0

    def start(self, Y: Array) -> None:
        self._Y = aligned_copy(Y)

    def current(self) -> Array:
        return self._Y.copy()


class _DenseSweeper(_InOrder):
    def __init__(self, matrix: Array, radii: Reals) -> None:
        if matrix.diagonal().any():
            matrix = matrix.copy()
            np.fill_diagonal(matrix, 0)
        self._matrix, self._radii = matrix, radii
        self._positions = np.arange(_DENSE_BATCH, dtype=np.int32)

    def sweep(self, momentum: float, count: int) -> Reals:
        C, Y, motion = self._matrix, as_reals(self._Y), np.zeros(count)
        operand = self._Y if is_complex(C) else Y
        for sweep in range(count):
            for first in range(0, len(Y), _DENSE_BATCH):
                sums = as_reals(C[first : first + _DENSE_BATCH] @ operand)
                motion[sweep] += spheres.sweep_batch(
                    as_reals(C), first, self._positions, self._radii, Y, sums, momentum
                )
        return motion


class _LowRankSweeper(_InOrder):
    def __init__(self, cost: LowRankCost, radii: Reals) -> None:
        self._cost, self._matrix, self._radii = cost, _without_diagonal(cost.explicit()), radii
        self._positions = np.arange(len(cost.weights), dtype=np.int32)

    def sweep(self, momentum: float, count: int) -> Reals:
        cost, C, motion = self._cost, self._matrix, np.empty(count)
        along = aligned_copy(cost.along(self._Y))
        for sweep in range(count):
            motion[sweep] = spheres.sweep_low_rank(
                C.indptr, C.indices, as_reals(C.data), as_reals(cost.factor), cost.weights,
                cost.own_diagonal, self._positions, self._radii, as_reals(self._Y),
                as_reals(along), momentum,
            )  # fmt: skip
        return motion
