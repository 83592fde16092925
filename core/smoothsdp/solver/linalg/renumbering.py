"""Rows and symmetric matrices in another order."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Sparse, aligned_empty, as_reals, compact
from smoothsdp.solver.kernels.patterns import renumber
from smoothsdp.solver.kernels.rows import take_rows
from smoothsdp.solver.linalg import threads

_STRETCH = 8192


def inverse(order: Indices) -> Indices:
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


def by_length(matrix: Sparse, rows: Indices | None = None) -> Indices:
    """These rows, or all, with each stretch sorted by length.

    That makes the loops over their entries predictable, and keeps them near their neighbours.
    """
    lengths = np.minimum(np.diff(matrix.indptr), 255).astype(np.uint8)  # Small keys sort by radix.
    stretches = (np.arange(len(lengths)) // max(_STRETCH, len(lengths) >> 15)).astype(np.uint16)
    if rows is None:
        return np.lexsort((lengths, stretches)).astype(np.int32)
    return rows[np.lexsort((lengths[rows], stretches))]


def by_colour(matrix: Sparse, queue: Indices, colours: Indices) -> tuple[Indices, Indices]:
    """The rows of one colour after another, each in the order of `by_length`, and their counts."""
    rows, sizes = by_length(matrix, queue), np.bincount(colours)
    keys = colours[rows].astype(np.min_scalar_type(len(sizes)))
    return rows[np.argsort(keys, kind="stable")], sizes


def permute(matrix: Sparse, order: Indices) -> Sparse:
    """matrix[order][:, order], with the entries of each row in no particular order."""
    old, position = (matrix.indptr, matrix.indices, as_reals(matrix.data)), inverse(order)
    indptr = np.zeros_like(matrix.indptr)
    np.cumsum(np.diff(matrix.indptr)[order], out=indptr[1:])
    indices, data = np.empty_like(matrix.indices), np.empty_like(matrix.data)
    threads.split(
        lambda a, b: renumber(*old, position, order[a:b], indptr[a:], indices, as_reals(data)),
        len(order),
        2.0 * len(indices),
        indptr,
    )
    return compact(sparse.csr_array((data, indices, indptr), matrix.shape))


def rows_in(Y: Array, order: Indices) -> Array:
    """Y[order]."""
    source, out = (
        as_reals(np.ascontiguousarray(Y)),
        aligned_empty((len(order), Y.shape[1]), Y.dtype),
    )
    threads.by_rows(lambda rows, part: take_rows(source, rows, part), order, as_reals(out))
    return out
