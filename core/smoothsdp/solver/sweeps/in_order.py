"""Sweeps for a dense cost, and for one with a term of low rank."""

import numpy as np

from smoothsdp.arrays import (
    Array,
    Reals,
    aligned_copy,
    as_reals,
    is_complex,
)
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.linalg.costs import LowRankCost
from smoothsdp.solver.sweeps.coloured import without_diagonal
from smoothsdp.solver.sweeps.updaters import RowUpdater, Updater

_DENSE_BATCH = 64


class _InOrder:
    """Where every row depends on every other, they are swept as they stand."""

    disorder = 1.0
    _updater: Updater

    def start(self, Y: Array) -> None:
        self._Y = aligned_copy(Y)

    def current(self) -> Array:
        self._updater.normalise(self._Y)
        return aligned_copy(self._Y)


class DenseSweeper(_InOrder):
    def __init__(self, matrix: Array, updater: Updater) -> None:
        groups = np.arange(len(matrix)).reshape(-1, updater.size)
        inside = groups[:, :, None], groups[:, None, :]
        if matrix[inside].any():
            matrix = matrix.copy()
            matrix[inside] = 0
        self._matrix, self._updater = matrix, updater
        self._batch = updater.size * max(_DENSE_BATCH // updater.size, 1)

    def sweep(self, momentum: float, count: int) -> Reals:
        C, Y, motion = self._matrix, self._Y, np.zeros(count)
        operand = Y if is_complex(C) else as_reals(Y)
        for sweep in range(count):
            for first in range(0, len(Y), self._batch):
                sums = C[first : first + self._batch] @ operand
                motion[sweep] += self._updater.sweep_dense(C, first, Y, sums, momentum)
        return motion


class LowRankSweeper(_InOrder):
    def __init__(self, cost: LowRankCost, updater: RowUpdater) -> None:
        self._cost, self._matrix = cost, without_diagonal(cost.explicit())
        self._updater, self._radii = updater, updater.radii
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
