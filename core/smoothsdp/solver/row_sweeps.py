"""Momentum sweeps over rows of fixed length, for each storage of the cost."""

from functools import partial
from itertools import pairwise

import numpy as np

from smoothsdp.arrays import (
    Array,
    Indices,
    Reals,
    Sparse,
    aligned_copy,
    aligned_empty,
    as_reals,
    compact,
    diagonal_matrix,
    is_complex,
)
from smoothsdp.solver import threads
from smoothsdp.solver.costs import Cost, LowRankCost, SparseCost
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.manifolds.base import Sweeper
from smoothsdp.solver.renumbering import by_length, inverse, permute, rows_in

_SAMPLE = 4096
_DENSE_BATCH = 64


def row_sweeper(cost: Cost, radii: Reals) -> Sweeper:
    if isinstance(cost, LowRankCost):
        return _LowRankSweeper(cost, radii)
    if isinstance(cost, SparseCost):
        return _SparseSweeper(cost, radii)
    return _DenseSweeper(np.asarray(cost.explicit()), radii)


def _without_diagonal(matrix: Sparse) -> Sparse:
    diagonal = matrix.diagonal()
    return compact(matrix - diagonal_matrix(diagonal)) if diagonal.any() else matrix


class _SparseSweeper:
    """Sweeps in the order of a graph colouring.

    Rows of one colour do not depend on each other, so the processor overlaps their updates and
    threads share them. Within a colour they go breadth first, which keeps neighbours near each
    other in memory, and in each stretch by degree, which makes the inner loop predictable.
    """

    def __init__(self, cost: SparseCost, radii: Reals) -> None:
        matrix, (queue, colours, _) = _without_diagonal(cost.matrix), cost.breadth_first
        n, sizes = cost.n, np.bincount(colours)
        rows = by_length(matrix, queue)
        keys = colours[rows].astype(np.min_scalar_type(len(sizes)))
        self._order = rows[np.argsort(keys, kind="stable")]
        self._position, self._radii = inverse(self._order), radii[self._order]
        self._matrix, self._row_work = permute(matrix, self._order), cost.work / n
        self.disorder = _disorder(matrix, colours)
        within_colour = np.arange(n) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._batches = np.append(np.flatnonzero(within_colour % spheres.BATCH == 0), n)
        self._colours = np.append(0, np.cumsum(-(-sizes // spheres.BATCH))).tolist()
        self._loads = self._matrix.indptr[self._batches] + 5 * self._batches

    def start(self, Y: Array) -> None:
        self._Y = rows_in(Y, self._order)

    def sweep(self, momentum: float, count: int) -> Reals:
        batches, row_work = self._batches, self._row_work * self._Y.shape[1]
        if threads.parts_for(row_work * batches[self._colours[1]]) == 1:
            return self._sweep(batches, momentum, count, 0, len(batches) - 1)
        motion = np.zeros(count)
        for sweep in range(count):
            for first, last in pairwise(self._colours):
                part = partial(self._sweep, batches[first:], momentum, 1)
                work, loads = (
                    row_work * (batches[last] - batches[first]),
                    self._loads[first : last + 1],
                )
                motion[sweep] += sum(
                    moved[0] for moved in threads.split(part, last - first, work, loads)
                )
        return motion

    def _sweep(self, batches: Indices, momentum: float, count: int, start: int, stop: int) -> Reals:
        C, Y, motion = self._matrix, as_reals(self._Y), np.empty(count)
        sums = aligned_empty((spheres.BATCH, Y.shape[1]))
        spheres.sweep_sparse(
            C.indptr, C.indices, as_reals(C.data), batches[start : stop + 1], self._radii, Y, sums,
            momentum, motion,
        )  # fmt: skip
        return motion

    def current(self) -> Array:
        threads.by_rows(spheres.normalise_rows, self._radii, as_reals(self._Y))
        return rows_in(self._Y, self._position)


def _disorder(matrix: Sparse, colours: Indices) -> float:
    """The share of the weight that joins colours which are not adjacent, from a sample."""
    if colours.max() <= 1:
        return 0.0
    entries = np.arange(0, matrix.nnz, matrix.nnz // _SAMPLE + 1, dtype=np.int32)
    rows = matrix.indptr.searchsorted(entries, "right") - 1
    weights, steps = abs(matrix.data[entries]), colours[rows] - colours[matrix.indices[entries]]
    return float(weights @ (abs(steps) > 1) / (weights.sum() or 1))


class _InOrder:
    """Where every row depends on every other, they are swept as they stand."""

    disorder = 1.0
    _radii: Reals

    def start(self, Y: Array) -> None:
        self._Y = aligned_copy(Y)

    def current(self) -> Array:
        spheres.normalise_rows(self._radii, as_reals(self._Y))
        return aligned_copy(self._Y)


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
