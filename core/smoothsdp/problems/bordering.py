"""A linear term made quadratic, by one more variable that is fixed at 1."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Sparse, magnitudes
from smoothsdp.inputs.matrices import AnyStorage
from smoothsdp.low_rank import LowRank


def bordered(matrix: AnyStorage, column: Array) -> AnyStorage:
    """[matrix, column; columnᴴ, 0]. If the column is the longer, zeros pad the matrix."""
    n, size = matrix.shape[0], len(column) + 1
    if isinstance(matrix, LowRank):
        factor = np.pad(matrix.factor, ((0, size - n), (0, 0)))
        return LowRank(_bordered_sparse(matrix.sparse, column), factor, matrix.weights)
    if isinstance(matrix, np.ndarray):
        whole = np.zeros((size, size), np.result_type(matrix, column))
        whole[:n, :n], whole[:-1, -1], whole[-1, :-1] = matrix, column, column.conj()
        return whole
    return _bordered_sparse(matrix, column)


def total_size(matrix: AnyStorage) -> float:
    """The sum of the sizes of all terms, by which the roundoff in summing them is bounded."""
    if isinstance(matrix, LowRank):
        parts = abs(matrix.sparse), abs(matrix.factor), abs(matrix.weights)
        return float((LowRank(*parts) @ np.ones(matrix.shape[1])).sum())
    return float((magnitudes(matrix) @ np.ones(matrix.shape[1])).sum())


def _bordered_sparse(matrix: Sparse, column: Array) -> Sparse:
    size = len(column) + 1
    entries, used = matrix.tocoo(), np.flatnonzero(column)
    last = np.full(len(used), size - 1)
    positions = np.r_[entries.row, used, last], np.r_[entries.col, last, used]
    data = np.r_[entries.data, column[used], column[used].conj()]
    return sparse.csr_array((data, positions), (size, size))
