"""AAᵀ for a sparse A, where that product has filled in."""

from numpy import uint64 as uint

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel

_Compressed = tuple[Indices, Indices, Reals]


@kernel
def add_gram(by_rows: _Compressed, by_columns: _Compressed, G: Reals) -> None:
    """To the upper triangle of G. Each column must list its rows in order, and each once."""
    row_starts, columns, in_rows = by_rows
    column_starts, rows, in_columns = by_columns
    cursors = column_starts[:-1].copy()
    for i in range(len(G)):
        line = G[i]
        for k in range(row_starts[i], row_starts[i + 1]):
            column, entry = columns[k], in_rows[k]
            for other in range(cursors[column], column_starts[column + 1]):
                line[uint(rows[uint(other)])] += entry * in_columns[uint(other)]
            cursors[column] += 1
