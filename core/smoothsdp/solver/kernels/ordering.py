"""An order of the rows of a sparse symmetric matrix in which its factor fills in little."""

import numpy as np

from smoothsdp.arrays import Indices
from smoothsdp.solver.kernels.jit import inlined, kernel

# Fields of a node of the quotient graph. A node is a *variable* until it is eliminated, and then
# an *element*: the clique of variables that its elimination joined.
_START = 0  # where its neighbours begin in the pool: elements first, then variables
_LENGTH = 1
_ELEMENTS = 2  # how many of a variable's neighbours are elements
_WEIGHT = 3  # the rows that a variable stands for; 0 once it is merged, eliminated or postponed
_DEGREE = 4  # of a variable, approximately; of an element, its weight, or 0 once it is absorbed
_NEXT = 5  # among variables of equal degree
_PREVIOUS = 6
_MEMBER = 7  # the next row that this variable stands for
_LAST_MEMBER = 8
_CLIQUE = 9  # the latest pivot whose clique held this variable, or touched this element
_OUTSIDE = 10  # an element's weight outside that clique; a variable's hash
_SEEN = 11
_FIELDS = 12


@inlined
def _enlist(node: Indices, heads: Indices, i: int) -> None:
    following = heads[node[i, _DEGREE]]
    node[i, _NEXT], node[i, _PREVIOUS] = following, -1
    if following >= 0:
        node[following, _PREVIOUS] = i
    heads[node[i, _DEGREE]] = i


@inlined
def _delist(node: Indices, heads: Indices, i: int) -> None:
    following, previous = node[i, _NEXT], node[i, _PREVIOUS]
    if following >= 0:
        node[following, _PREVIOUS] = previous
    if previous >= 0:
        node[previous, _NEXT] = following
    else:
        heads[node[i, _DEGREE]] = following


@inlined
def _merge(node: Indices, kept: int, merged: int) -> None:
    node[node[kept, _LAST_MEMBER], _MEMBER] = merged
    node[kept, _LAST_MEMBER] = node[merged, _LAST_MEMBER]
    node[kept, _WEIGHT] += node[merged, _WEIGHT]
    node[merged, _WEIGHT] = 0


@inlined
def _emit(node: Indices, i: int, order: Indices, placed: int) -> int:
    node[i, _WEIGHT] = 0
    while i >= 0:
        order[placed] = i
        placed += 1
        i = node[i, _MEMBER]
    return placed


@inlined
def _collect_clique(node: Indices, heads: Indices, pool: Indices, pivot: int, end: int) -> int:
    """Append the variables next to the pivot to the pool, absorb its elements; return the end."""
    node[pivot, _CLIQUE] = pivot
    start, elements = node[pivot, _START], node[pivot, _ELEMENTS]
    for k in range(elements + 1):
        if k < elements:
            element = pool[start + k]
            if node[element, _DEGREE] == 0:
                continue
            node[element, _DEGREE] = 0
            first, last = node[element, _START], node[element, _START] + node[element, _LENGTH]
        else:
            first, last = start + elements, start + node[pivot, _LENGTH]
        for at in range(first, last):
            i = pool[at]
            if node[i, _WEIGHT] > 0 and node[i, _CLIQUE] != pivot:
                node[i, _CLIQUE] = pivot
                _delist(node, heads, i)
                pool[end] = i
                end += 1
    return end


@inlined
def _weigh_elements(node: Indices, pool: Indices, pivot: int, first: int, last: int) -> None:
    """Find how much of each element next to the clique pool[first:last] lies outside it."""
    for at in range(first, last):
        i = pool[at]
        for k in range(node[i, _START], node[i, _START] + node[i, _ELEMENTS]):
            element = pool[k]
            if node[element, _CLIQUE] != pivot:
                node[element, _CLIQUE] = pivot
                node[element, _OUTSIDE] = node[element, _DEGREE]
            node[element, _OUTSIDE] -= node[i, _WEIGHT]


@inlined
def _prune(node: Indices, pool: Indices, pivot: int, i: int) -> int:
    """Let the pivot replace the neighbours of i that it covers; return the weight of the rest."""
    start = end = node[i, _START]
    outside = digest = 0
    for k in range(start, start + node[i, _ELEMENTS]):
        element = pool[k]
        if node[element, _DEGREE] > 0 and node[element, _OUTSIDE] > 0:
            outside += node[element, _OUTSIDE]
            digest += element
            pool[end] = element
            end += 1
        else:
            node[element, _DEGREE] = 0
    variables = end
    for k in range(start + node[i, _ELEMENTS], start + node[i, _LENGTH]):
        j = pool[k]
        if node[j, _WEIGHT] > 0 and node[j, _CLIQUE] != pivot:
            outside += node[j, _WEIGHT]
            digest += j
            pool[end] = j
            end += 1
    # There is room: the list lost the pivot itself, or an element that the pivot absorbed.
    pool[end] = pool[variables]
    pool[variables] = pivot
    node[i, _ELEMENTS] = variables + 1 - start
    node[i, _LENGTH] = end + 1 - start
    node[i, _OUTSIDE] = digest % len(node)
    return outside


@inlined
def _are_twins(node: Indices, pool: Indices, i: int, j: int) -> bool:
    if node[i, _LENGTH] != node[j, _LENGTH] or node[i, _ELEMENTS] != node[j, _ELEMENTS]:
        return False
    for k in range(node[i, _LENGTH]):
        node[pool[node[i, _START] + k], _SEEN] = 1
    shared = 0
    for k in range(node[j, _LENGTH]):
        shared += node[pool[node[j, _START] + k], _SEEN]
    for k in range(node[i, _LENGTH]):
        node[pool[node[i, _START] + k], _SEEN] = 0
    return bool(shared == node[i, _LENGTH])


@inlined
def _merge_twins(node: Indices, pool: Indices, by_hash: Indices, first: int, last: int) -> None:
    """Merge the variables of the clique pool[first:last] that have the same neighbours."""
    for at in range(first, last):
        i = pool[at]
        if node[i, _WEIGHT] == 0:
            continue
        other = by_hash[node[i, _OUTSIDE]]
        while other >= 0 and not _are_twins(node, pool, other, i):
            other = node[other, _NEXT]
        if other >= 0:
            _merge(node, other, i)
        else:
            node[i, _NEXT] = by_hash[node[i, _OUTSIDE]]
            by_hash[node[i, _OUTSIDE]] = i
    for at in range(first, last):
        by_hash[node[pool[at], _OUTSIDE]] = -1


@kernel
def minimum_degree(
    indptr: Indices, indices: Indices, postponed: Indices, max_work: float, dense_share: float
) -> tuple[Indices, Indices]:
    """An approximate minimum degree order (Amestoy, Davis and Duff, 1996) of a symmetric pattern.

    Returns the order, and the positions that cut it into groups of rows whose columns in the
    Cholesky factor have the same pattern. The last group is the dense remainder: the rows marked
    in `postponed`, and all that are left when each meets `dense_share` of the rest, or when
    `max_work` steps have been spent.
    """
    n = len(indptr) - 1
    node = np.zeros((n, _FIELDS), np.int32)
    heads, by_hash = np.full(n + 1, -1, np.int32), np.full(n, -1, np.int32)
    pool = np.empty(2 * len(indices) + n + 1, np.int32)
    end = remaining = 0
    for i in range(n - 1, -1, -1):
        node[i, _MEMBER], node[i, _LAST_MEMBER], node[i, _CLIQUE] = -1, i, -1
        if not postponed[i]:
            node[i, _START] = end
            for k in range(indptr[i], indptr[i + 1]):
                if indices[k] != i and not postponed[indices[k]]:
                    pool[end] = indices[k]
                    end += 1
            node[i, _LENGTH] = node[i, _DEGREE] = end - node[i, _START]
            node[i, _WEIGHT] = 1
            remaining += 1
            _enlist(node, heads, i)

    order, cuts = np.empty(n, np.int32), np.zeros(n + 2, np.int32)
    placed = groups = least = work = 0
    while remaining > 0 and work < max_work:
        while heads[least] < 0:
            least += 1
        if least > dense_share * remaining:
            break
        pivot = heads[least]
        _delist(node, heads, pivot)
        if end + n > len(pool):
            pool = np.concatenate((pool, np.empty(len(pool) // 2 + n, np.int32)))
        first, last = end, _collect_clique(node, heads, pool, pivot, end)
        _weigh_elements(node, pool, pivot, first, last)
        clique_weight = 0
        for at in range(first, last):
            i = pool[at]
            work += node[i, _LENGTH]
            outside = _prune(node, pool, pivot, i)
            if outside == 0:
                _merge(node, pivot, i)
            else:
                node[i, _DEGREE] = min(node[i, _DEGREE], outside)
                clique_weight += node[i, _WEIGHT]
        _merge_twins(node, pool, by_hash, first, last)
        remaining -= node[pivot, _WEIGHT]
        for at in range(first, last):
            i = pool[at]
            if node[i, _WEIGHT] > 0:
                degree = min(node[i, _DEGREE] + clique_weight, remaining) - node[i, _WEIGHT]
                node[i, _DEGREE] = degree
                least = min(least, degree)
                _enlist(node, heads, i)
                pool[end] = i
                end += 1
        node[pivot, _START], node[pivot, _LENGTH] = first, end - first
        node[pivot, _DEGREE] = clique_weight
        placed = _emit(node, pivot, order, placed)
        groups += 1
        cuts[groups] = placed

    if placed < n:
        for i in range(n):
            if postponed[i] or node[i, _WEIGHT] > 0:
                placed = _emit(node, i, order, placed)
        groups += 1
        cuts[groups] = n
    return order, cuts[: groups + 1]
