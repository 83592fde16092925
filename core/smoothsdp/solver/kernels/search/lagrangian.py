"""The augmented Lagrangian of one node, at a Y whose rows have length 1 and are whole pieces.

For a cut with the sum w of its rows of Y, the multiplier γ and the penalty σ, the new multiplier
is g = max(0, γ + σ·(1 − ‖w‖²)), and the cut adds (g² − γ²)/2σ to ⟨CY,Y⟩.
"""

import numpy as np
from numpy import float32
from numpy import uint64 as uint

from smoothsdp.arrays import Array
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.wide import WIDTH, get, put, total, zeros

_SIGNS = np.array([1, -1], float32)

Form = tuple[Array, Array, Array, Array, Array, Array]
"""C without its diagonal as CSR, and the U and w of a term U·diag(w)·Uᵀ. Or else, if the last array
is not empty, their dense sum with room for two more matrices."""
Cuts = tuple[Array, int, Array, Array, Array]
"""The cuts with the triangles first, the number of those, γ, σ, and room for g."""


@kernel
def product(A: Array, i: int, B: Array, j: int) -> float:
    """Of row i of A and row j of B."""
    pieces, terms = A.shape[1] // WIDTH, zeros()
    for p in range(pieces):
        terms = terms + get(A, i * pieces + p) * get(B, j * pieces + p)
    return total(terms)


@inlined
def _through_rows(cuts: Cuts, first: int, last: int, size: int, Y: Array, G: Array) -> None:
    literals, _, multipliers, penalties, updated = cuts
    pieces = Y.shape[1] // WIDTH
    for t in range(uint(first), uint(last)):
        squares = zeros()
        for p in range(pieces):
            w = zeros()
            for a in range(size):
                literal = literals[t, a]
                w = w + _SIGNS[uint(literal < 0)] * get(Y, (abs(literal) - 1) * pieces + p)
            squares = squares + w * w
        updated[t] = max(multipliers[t] + penalties[t] * (float32(1) - total(squares)), float32(0))
    for t in range(uint(first), uint(last)):
        for p in range(pieces if updated[t] else 0):
            w = zeros()
            for a in range(size):
                literal = literals[t, a]
                w = w + _SIGNS[uint(literal < 0)] * get(Y, (abs(literal) - 1) * pieces + p)
            w = updated[t] * w
            for a in range(size):
                at = (abs(literals[t, a]) - 1) * pieces + p
                put(G, at, get(G, at) - _SIGNS[uint(literals[t, a] < 0)] * w)


@kernel
def _sparsely(form: Form, cuts: Cuts, Y: Array, G: Array) -> float:
    indptr, indices, data, factor, weights, _ = form
    value, n, pieces = 0.0, len(Y), Y.shape[1] // WIDTH
    for i in range(n):
        for p in range(pieces):
            terms = zeros()
            for k in range(uint(indptr[i]), uint(indptr[i + 1])):
                terms = terms + data[k] * get(Y, indices[k] * pieces + p)
            put(G, i * pieces + p, terms)
        value += product(G, i, Y, i)
    for c in range(len(weights)):
        for p in range(pieces):
            along = zeros()
            for i in range(n):
                along = along + factor[i, c] * get(Y, i * pieces + p)
            value += weights[c] * total(along * along)
            for i in range(n):
                put(G, i * pieces + p, get(G, i * pieces + p) + weights[c] * factor[i, c] * along)
    _through_rows(cuts, 0, cuts[1], 3, Y, G)
    _through_rows(cuts, cuts[1], len(cuts[0]), 5, Y, G)
    return value


@inlined
def _through_pairs(cuts: Cuts, first: int, last: int, size: int, X: Array, M: Array) -> None:
    literals, _, multipliers, penalties, updated = cuts
    for t in range(uint(first), uint(last)):
        pairs = float32(0)
        for a in range(1, size):
            i, terms = uint(abs(literals[t, a]) - 1), float32(0)
            for b in range(a):
                terms += _SIGNS[uint(literals[t, b] < 0)] * X[i, uint(abs(literals[t, b]) - 1)]
            pairs += _SIGNS[uint(literals[t, a] < 0)] * terms
        g = multipliers[t] + penalties[t] * (float32(1 - size) - pairs - pairs)
        updated[t] = g = max(g, float32(0))
        for a in range(1, size):
            i, own = uint(abs(literals[t, a]) - 1), g * _SIGNS[uint(literals[t, a] < 0)]
            for b in range(a):
                M[i, uint(abs(literals[t, b]) - 1)] -= own * _SIGNS[uint(literals[t, b] < 0)]


@kernel
def _densely(dense: Array, cuts: Cuts, Y: Array, G: Array) -> float:
    """The cuts' terms on the diagonal are left out. They would change only y."""
    C, X, M, value = dense[0], dense[1], dense[2], 0.0
    np.dot(Y, Y.T, X)
    for i in range(uint(len(Y))):
        terms = float32(0)
        for j in range(uint(len(Y))):
            M[i, j], terms = C[i, j], terms + C[i, j] * X[i, j]
        value += terms
    _through_pairs(cuts, 0, cuts[1], 3, X, M)
    _through_pairs(cuts, cuts[1], len(cuts[0]), 5, X, M)
    for i in range(uint(len(Y))):
        for j in range(i):
            M[j, i] = M[i, j]
    np.dot(M, Y, G)
    return value


@kernel
def evaluate(form: Form, cuts: Cuts, Y: Array, G: Array, y: Array) -> float:
    """The value. G becomes half of its gradient, and y the multipliers of the rows' lengths."""
    _, _, multipliers, penalties, updated = cuts
    value = _densely(form[5], cuts, Y, G) if form[5].size else _sparsely(form, cuts, Y, G)
    added, pieces = float32(0), Y.shape[1] // WIDTH
    for t in range(len(updated)):
        added += (updated[t] - multipliers[t]) * (updated[t] + multipliers[t]) / penalties[t]
    for i in range(len(Y)):
        y[i] = product(G, i, Y, i)
        for at in range(i * pieces, (i + 1) * pieces):
            put(G, at, get(G, at) - y[i] * get(Y, at))
    return value + added / 2


@kernel
def subtract_diagonal(cuts: Array, multipliers: Array, y: Array) -> None:
    """Mends the y of a dense evaluation."""
    for t in range(len(cuts)):
        for a in range(5 if cuts[t, 3] else 3):
            y[uint(abs(cuts[t, a]) - 1)] -= multipliers[t]
