"""A sparse real cost and its Y in single precision, in which a sweep takes a third of the time."""

import numpy as np

from smoothsdp.arrays import Indices, Reals, Singles, Sparse, aligned_empty
from smoothsdp.solver.kernels.singles.spheres import (
    fill_groups,
    lay_out,
    sweep_singles,
    to_doubles,
    to_singles,
)
from smoothsdp.solver.kernels.spheres import BATCH
from smoothsdp.solver.kernels.wide import WIDTH
from smoothsdp.solver.linalg import threads


class SingleRows:
    def __init__(
        self, matrix: Sparse, radii: Reals, order: Indices, position: Indices, batches: Indices
    ) -> None:
        """For a matrix without a diagonal, whose rows are swept in this order and these batches."""
        self._radii, self._order, self._position = radii[order], order, position
        starts, weights = np.zeros(len(order) + 1, np.int64), np.empty(len(order))
        lay_out(matrix.indptr, order, batches, starts)
        self._groups = starts, np.zeros(starts[-1], np.int32), np.zeros(starts[-1], np.float32)
        radii = radii[:1] if radii.min() == radii.max() else radii
        given = (matrix.indptr, matrix.indices, matrix.data), radii, order, position
        threads.split(
            lambda a, b: fill_groups(*given, batches[a : b + 1], self._groups, weights),
            len(batches) - 1,
            10.0 * matrix.nnz,
        )
        self._unit = float(weights.max()) or 1.0
        self._weights = (weights / self._unit).astype(np.float32)

    def packed(self, Y: Reals) -> Singles:
        U = aligned_empty((len(Y), -(-Y.shape[1] // WIDTH) * WIDTH), np.float32)
        source = np.ascontiguousarray(Y)
        threads.by_rows(lambda *rows: to_singles(source, *rows), self._radii, self._order, U)
        return U

    def unpacked(self, U: Singles, rank: int) -> Reals:
        """In the order of the matrix, with each row of its radius to the last digit."""
        Y = aligned_empty((len(U), rank))
        threads.by_rows(lambda *rows: to_doubles(U, self._radii, *rows), self._position, Y)
        return Y

    def sweep(self, batches: Indices, U: Singles, momentum: float, count: int) -> Reals:
        """A row for each sweep, with its motion and its blur."""
        motion = np.empty((count, 2))
        sums = aligned_empty((BATCH, U.shape[1]), np.float32)
        sweep_singles(*self._groups, batches, self._weights, U, sums, momentum, motion)
        return self._unit * motion
