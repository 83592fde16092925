"""Finds cuts that X = YYᵀ violates. A cut's violation is 1 − ‖w‖², for the sum w of its rows.

Each kernel writes cuts and their violations from the start of `found`, and returns their number.
X has its rows filled up with zeros to whole pieces.
"""

import numpy as np
from numpy import float32
from numpy import uint64 as uint

from smoothsdp.arrays import Array
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.search.lagrangian import product
from smoothsdp.solver.kernels.wide import (
    WIDTH,
    get,
    larger,
    largest,
    put,
    sizes,
    tagged,
    zeros,
)

Found = tuple[Array, Array]

# A search for a pentagon ends after so many exchanges, if it has not settled before.
_MOST_EXCHANGES = 20
# Of a row's neighbours, so many are tried as the third corner of each triangle.
_MOST_NEIGHBOURS = 24


@inlined
def _note(found: Found, at: int, i: int, j: int, k: int, ij: float, ik: float, jk: float) -> None:
    """The triangle on these rows that is violated most."""
    cuts, violations = found
    together, apart = abs(ik + jk) - ij, abs(ik - jk) + ij
    sign = 1 if together > apart else -1
    cuts[at, 0], cuts[at, 1] = i + 1, sign * (j + 1)
    cuts[at, 2] = -(k + 1) if ik + sign * jk > 0 else k + 1
    violations[at] = 2 * (max(together, apart) - 1)


@kernel
def triangles(X: Array, least: float, found: Found) -> int:
    """For each pair, its worst triangle with an earlier row, if that is violated by `least`."""
    count, pieces = 0, X.shape[1] // WIDTH
    for i in range(2, len(X)):
        for j in range(1, i):
            worst, x = zeros(), X[i, j]
            for p in range((j - 1) // WIDTH + 1):
                left, right = get(X, i * pieces + p), get(X, j * pieces + p)
                both = larger(-x + sizes(left + right), x + sizes(left - right))
                worst = larger(worst, tagged(both, p))
            size, k = largest(worst)
            if size > 1 + least / 2 and k < j:
                _note(found, count, i, j, k, x, X[i, k], X[j, k])
                count += 1
    return count


@kernel
def near_triangles(
    indptr: Array, indices: Array, Y: Array, least: float, found: Found, turn: int
) -> int:
    """For each edge of a graph, its worst triangle with another edge at its first end."""
    count, along = 0, np.empty(len(Y), float32)
    for i in range(len(Y)):
        first, degree = indptr[i], indptr[i + 1] - indptr[i]
        for a in range(degree):
            along[a] = product(Y, i, Y, np.int64(indices[first + a]))
        for a in range(1, degree):
            j, worst, b, across = (
                np.int64(indices[first + a]),
                float32(1 + least / 2),
                -1,
                float32(0),
            )
            start = turn % max(a - _MOST_NEIGHBOURS + 1, 1)
            for c in range(start, min(start + _MOST_NEIGHBOURS, a)):
                x = product(Y, j, Y, np.int64(indices[uint(first + c)]))
                size = max(abs(along[c] + x) - along[a], abs(along[c] - x) + along[a])
                if size > worst:
                    worst, b, across = size, c, x
            if b >= 0:
                _note(found, count, i, j, indices[first + b], along[a], along[b], across)
                count += 1
    return count


@inlined
def _add(sums: Array, X: Array, literal: int, sign: int) -> None:
    pieces = X.shape[1] // WIDTH
    factor, first = float32(sign if literal > 0 else -sign), (abs(literal) - 1) * pieces
    for p in range(pieces):
        put(sums, p, get(sums, p) + factor * get(X, first + p))


@kernel
def pentagons(X: Array, seeds: Array, draws: Array, least: float, found: Found) -> int:
    """Each seed is a cut that grows to five literals, and then exchanges one at a time."""
    cuts, violations = found
    count, n, pieces = 0, len(X), X.shape[1] // WIDTH
    sums, is_free = np.empty(X.shape[1], float32), np.zeros(X.shape[1], float32)
    is_free[:n] = 1
    for t in range(len(seeds)):
        size, settled = 0, 0
        for p in range(pieces):
            put(sums, p, zeros())
        for a in range(5):
            cuts[count, a] = literal = seeds[t, a]
            if literal:
                _add(sums, X, literal, 1)
                is_free[abs(literal) - 1], size = 0, size + 1
        for step in range(_MOST_EXCHANGES):
            a, old = size, 0
            if size == 5:
                a = (step + draws[t]) % 5
                old = cuts[count, a]
                _add(sums, X, old, -1)
                is_free[abs(old) - 1] = 1
            k = draws[t] % n
            if size != 3 or not is_free[k]:  # A triangle's fourth literal is a random one.
                best = zeros()
                for p in range(pieces):
                    pull = (float32(1) + sizes(get(sums, p))) * get(is_free, p)
                    best = larger(best, tagged(pull, p))
                k = largest(best)[1]
            cuts[count, a] = new = -(k + 1) if sums[k] > 0 else k + 1
            _add(sums, X, new, 1)
            is_free[k], size, settled = 0, min(size + 1, 5), settled + 1 if new == old else 0
            if settled == 4:
                break
        square = float32(0)
        for a in range(5):
            literal = cuts[count, a]
            square += sums[abs(literal) - 1] if literal > 0 else -sums[abs(literal) - 1]
            is_free[abs(literal) - 1] = 1
        violations[count] = 1 - square
        count += 1 - square > least
    return count
