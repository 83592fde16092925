"""Sweeps for a sparse cost, in the order of a graph colouring."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from smoothsdp.arrays import (
    Array,
    Indices,
    Reals,
    Sparse,
    compact,
    diagonal_matrix,
    is_complex,
)
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.linalg.renumbering import by_colour, inverse, permute, rows_in
from smoothsdp.solver.sweeps.singles import SingleRows
from smoothsdp.solver.sweeps.updaters import RowUpdater, Updater

_SAMPLE = 4096
# Roundoff alone moves a row by about a third of this in single precision.
_LEAST_SINGLE_MOVE = 2e-7


def without_diagonal(matrix: Sparse) -> Sparse:
    diagonal = matrix.diagonal()
    return compact(matrix - diagonal_matrix(diagonal)) if diagonal.any() else matrix


def _between_groups(cost: SparseCost, size: int) -> tuple[Sparse, SparseCost]:
    """The entries that join different groups, and the graph of the groups."""
    if size == 1:
        return without_diagonal(cost.matrix), cost
    entries = cost.matrix.tocoo()
    joins = entries.row // size != entries.col // size
    data, row, col = entries.data[joins], entries.row[joins], entries.col[joins]
    graph = sparse.csr_array((abs(data), (row // size, col // size)), (cost.n // size,) * 2)
    return compact(sparse.csr_array((data, (row, col)), entries.shape)), SparseCost(graph)


class SparseSweeper:
    """Sweeps in the order of a graph colouring.

    Groups of one colour do not depend on each other, so the processor overlaps their updates and
    threads share them. Within a colour they go breadth first, which keeps neighbours near each
    other in memory, and in each stretch by degree, which makes the inner loop predictable.
    """

    def __init__(self, cost: SparseCost, updater: Updater) -> None:
        size, batch = updater.size, updater.batch
        matrix, graph = _between_groups(cost, size)
        queue, colours, _ = graph.breadth_first
        groups, sizes = by_colour(graph.matrix, queue, colours)
        self._order = (size * groups[:, None] + np.arange(size, dtype=np.int32)).reshape(-1)
        self._position, self._updater = inverse(self._order), updater.reordered(self._order)
        self._given, self._row_work = matrix, cost.work / cost.n
        self.disorder = _disorder(matrix if size == 1 else graph.matrix, colours)
        within_colour = np.arange(graph.n) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._batches = size * np.append(np.flatnonzero(within_colour % batch == 0), graph.n)
        self._colours = np.append(0, np.cumsum(-(-sizes // batch))).tolist()
        entries = np.append(0, np.cumsum(np.diff(matrix.indptr)[self._order]))
        self._loads = entries[self._batches] + 5 * self._batches

    @cached_property
    def _matrix(self) -> Sparse:
        return permute(self._given, self._order)

    def start(self, Y: Array) -> None:
        self._Y = rows_in(Y, self._order)

    def sweep(self, momentum: float, count: int) -> Reals:
        return self._sweep_colours(list(pairwise(self._colours)), self._batches, momentum, count)

    def _sweep_colours(
        self, colours: list[tuple[int, int]], batches: Indices, momentum: float, count: int
    ) -> Reals:
        """Each colour is given as its range of batches, which the threads share.

        `batches` has the bounds of all of them in that order, for a single thread.
        """
        row_work = self._row_work * self._Y[0].nbytes / 8
        if threads.parts_for(row_work * self._batches[self._colours[1]]) == 1:
            return self._sweep(batches, momentum, count, 0, len(batches) - 1)
        motion = []
        for _ in range(count):
            parts: list[Reals] = []
            for first, last in colours:
                part = partial(self._sweep, self._batches[first:], momentum, 1)
                work = row_work * (self._batches[last] - self._batches[first])
                parts += threads.split(part, last - first, work, self._loads[first : last + 1])
            motion.append(np.sum(parts, axis=0))
        return np.concatenate(motion)

    def _sweep(self, batches: Indices, momentum: float, count: int, start: int, stop: int) -> Reals:
        motion = np.empty(count)
        self._updater.sweep_sparse(
            self._matrix, batches[start : stop + 1], self._Y, momentum, motion
        )
        return motion

    def current(self) -> Array:
        self._updater.normalise(self._Y)
        return rows_in(self._Y, self._position)


class SparseRowSweeper(SparseSweeper):
    """A real Y is swept in single precision, until its motion nears the roundoff of that."""

    def __init__(self, cost: SparseCost, updater: RowUpdater) -> None:
        super().__init__(cost, updater)
        layout = self._given, updater.radii, self._order, self._position, self._batches
        self._singles = None if cost.is_complex else SingleRows(*layout)
        self._in_use: SingleRows | None = None

    @property
    def Y(self) -> Array:
        return self._Y

    def start(self, Y: Array) -> None:
        self._rank, self._in_use = Y.shape[1], None if is_complex(Y) else self._singles
        self._Y = self._in_use.packed(Y) if self._in_use else rows_in(Y, self._order)

    def current(self) -> Array:
        if not self._in_use:
            return super().current()
        return self._in_use.unpacked(self._Y, self._rank)

    def sweep_both_ways(self) -> float:
        return float(self._sweep_colours(*self._both_ways, 0.0, 1)[0])

    def _sweep_colours(
        self, colours: list[tuple[int, int]], batches: Indices, momentum: float, count: int
    ) -> Reals:
        found = super()._sweep_colours(colours, batches, momentum, count)
        if not self._in_use:
            return found
        motion, floor = found[:, 0], _LEAST_SINGLE_MOVE**2 * found[:, 1] / (1 - momentum)
        if motion[-1] <= floor[-1]:
            self._Y, self._in_use = rows_in(self.current(), self._order), None
        return np.maximum(motion, floor)

    def _sweep(self, batches: Indices, momentum: float, count: int, start: int, stop: int) -> Reals:
        if not self._in_use:
            return super()._sweep(batches, momentum, count, start, stop)
        return self._in_use.sweep(batches[start : stop + 1], self._Y, momentum, count)

    @cached_property
    def _both_ways(self) -> tuple[list[tuple[int, int]], Indices]:
        """The first colour is the largest, and is swept once, at the turn.

        Between two colours the bounds of the batches fall or stay, which makes an empty batch.
        """
        forwards = list(pairwise(self._colours))
        colours = forwards[:0:-1] + forwards
        return colours, np.concatenate([self._batches[a : b + 1] for a, b in colours])


def _disorder(matrix: Sparse, colours: Indices) -> float:
    """The share of the weight that joins colours which are not adjacent, from a sample."""
    if colours.max() <= 1:
        return 0.0
    entries = np.arange(0, matrix.nnz, matrix.nnz // _SAMPLE + 1, dtype=np.int32)
    rows = matrix.indptr.searchsorted(entries, "right") - 1
    weights, steps = abs(matrix.data[entries]), colours[rows] - colours[matrix.indices[entries]]
    return float(weights @ (abs(steps) > 1) / (weights.sum() or 1))
