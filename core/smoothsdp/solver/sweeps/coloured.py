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
)
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.linalg.renumbering import by_length, inverse, permute, rows_in
from smoothsdp.solver.sweeps.updaters import Updater

_SAMPLE = 4096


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
        groups, sizes = by_length(graph.matrix, queue), np.bincount(colours)
        keys = colours[groups].astype(np.min_scalar_type(len(sizes)))
        groups = groups[np.argsort(keys, kind="stable")]
        self._order = (size * groups[:, None] + np.arange(size, dtype=np.int32)).reshape(-1)
        self._position, self._updater = inverse(self._order), updater.reordered(self._order)
        self._matrix, self._row_work = permute(matrix, self._order), cost.work / cost.n
        self.disorder = _disorder(matrix if size == 1 else graph.matrix, colours)
        within_colour = np.arange(graph.n) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._batches = size * np.append(np.flatnonzero(within_colour % batch == 0), graph.n)
        self._colours = np.append(0, np.cumsum(-(-sizes // batch))).tolist()
        self._loads = self._matrix.indptr[self._batches] + 5 * self._batches

    def start(self, Y: Array) -> None:
        self._Y = rows_in(Y, self._order)

    def sweep(self, momentum: float, count: int) -> Reals:
        if not self._is_shared():
            return self._sweep(self._batches, momentum, count, 0, len(self._batches) - 1)
        colours = list(pairwise(self._colours))
        return np.array([self._sweep_colours(colours, momentum) for _ in range(count)])

    def _is_shared(self) -> bool:
        rows = self._batches[self._colours[1]]
        return threads.parts_for(self._row_work * self._Y.shape[1] * rows) > 1

    def _sweep_colours(self, colours: list[tuple[int, int]], momentum: float) -> float:
        """Each colour is given as its range of batches, which the threads share."""
        batches, row_work, motion = self._batches, self._row_work * self._Y.shape[1], 0.0
        for first, last in colours:
            part = partial(self._sweep, batches[first:], momentum, 1)
            work, loads = row_work * (batches[last] - batches[first]), self._loads[first : last + 1]
            motion += sum(moved[0] for moved in threads.split(part, last - first, work, loads))
        return motion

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
    @property
    def Y(self) -> Array:
        return self._Y

    def sweep_both_ways(self) -> float:
        colours, batches = self._both_ways
        if self._is_shared():
            return self._sweep_colours(colours, 0.0)
        return float(self._sweep(batches, 0.0, 1, 0, len(batches) - 1)[0])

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
