"""The two strict triangles of a sparse symmetric matrix, and substitution with them."""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel, strict_kernel
from smoothsdp.solver.kernels.lanes import load, multiply_add, prefetch, store, zeros

COLUMNS = 4
# Rows of the unknown are fetched so many entries early.
_AHEAD = 48

Triangle = tuple[Indices, Indices, Reals]


@strict_kernel
def split_triangles(matrix: Triangle, scales: Reals, lower: Triangle, upper: Triangle) -> None:
    """Those of diag(scales)·matrix·diag(scales). All three are CSR arrays."""
    indptr, indices, data = matrix
    below = above = 0
    for i in range(len(scales)):
        for k in range(indptr[i], indptr[i + 1]):
            prefetch(scales, indices[uint(min(k + _AHEAD, len(indices) - 1))])
            j = indices[uint(k)]
            entry = data[uint(k)] * (scales[i] * scales[uint(j)])
            # Each is written to both and kept in one, since no branch could be predicted.
            lower[1][uint(below)] = upper[1][uint(above)] = j
            lower[2][uint(below)] = upper[2][uint(above)] = entry
            below, above = below + (j < i), above + (j > i)
        lower[0][i + 1], upper[0][i + 1] = below, above


@kernel
def substitute(triangle: Triangle, first: int, last: int, B: Reals, X: Reals) -> None:
    """X[i] ← B[i] − Σ_j triangle[i, j]·X[j], for i from `first` up to `last`. B may be X.

    A row that is used must come earlier, or lie outside that range.
    """
    indptr, indices, data = triangle
    for i in range(first, last):
        row = zeros()
        for k in range(indptr[uint(i)], indptr[uint(i + 1)]):
            prefetch(X, COLUMNS * indices[uint(min(k + _AHEAD, len(indices) - 1))])
            row = multiply_add(data[uint(k)], load(X, COLUMNS * indices[uint(k)], COLUMNS), row)
        store(X, COLUMNS * i, COLUMNS, multiply_add(-1.0, row, load(B, COLUMNS * i, COLUMNS)))
