"""Walks over the pattern of a sparse symmetric matrix."""

import numpy as np
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import prefetch

_AHEAD = 8


@inlined
def _fetch_row(indptr: Indices, indices: Indices, rows: Indices, at: int, end: int) -> None:
    """Start to load where the rows that come after rows[at] begin, and then their entries."""
    prefetch(indptr, rows[uint(min(at + 2 * _AHEAD, end - 1))])
    prefetch(indices, indptr[uint(rows[uint(min(at + _AHEAD, end - 1))])])


@kernel
def breadth_first(indptr: Indices, indices: Indices) -> tuple[Indices, Indices, int]:
    """The rows in breadth-first order, a colour for each, and an estimate of the fill.

    Rows joined by an entry differ in colour; a bipartite graph gets two colours, however it is
    numbered. The estimate is the most rows in one level that close a cycle. A level separates the
    graph, so that is about the size of the dense block of a Cholesky factor, or more.
    """
    n = len(indptr) - 1
    unseen, waiting = n, n + 1
    colours, queue = np.full(n, unseen, np.int32), np.empty(n, np.int32)
    forbidden_for = np.full(n + 2, -1, np.int32)
    end = root = level_end = closing = widest = 0
    for at in range(n):
        if at == end:
            while colours[root] != unseen:
                root += 1
            queue[end], colours[root] = root, waiting
            end += 1
        if at == level_end:
            level_end, closing = end, 0
        _fetch_row(indptr, indices, queue, at, end)
        i, earlier = queue[at], 0
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[uint(k)]
            colour = colours[uint(j)]
            forbidden_for[uint(colour)] = i
            earlier += colour < unseen
            if colour == unseen:
                queue[uint(end)], colours[uint(j)] = j, waiting
                end += 1
        colour = 0
        while forbidden_for[colour] == i:
            colour += 1
        colours[i] = colour
        closing += earlier > 1
        widest = max(widest, closing)
    return queue, colours, widest


@kernel
def renumber(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    position: Indices,
    order: Indices,
    new_indptr: Indices,
    new_indices: Indices,
    new_data: Reals,
) -> None:
    """Copy the rows in `order` to where `new_indptr` says, with column j as position[j].

    `data` has two numbers for each entry if it is complex.
    """
    parts = 2 if len(data) > len(indices) else 1
    for at in range(len(order)):
        _fetch_row(indptr, indices, order, at, len(order))
        prefetch(data, parts * indptr[uint(order[uint(min(at + _AHEAD, len(order) - 1))])])
        start, stop = indptr[order[at]], indptr[order[at] + 1]
        offset = new_indptr[at] - start
        for k in range(start, stop):
            new_indices[uint(k + offset)] = position[uint(indices[uint(k)])]
            for part in range(parts):
                new_data[uint(parts * (k + offset) + part)] = data[uint(parts * k + part)]
