"""The Schur complement M_ij = ⟨A_i, W·A_j·W⟩ of one stack of blocks.

A term of rank one, w·v·vᴴ, acts as a diagonal entry w on a further row vᴴW of W. A complex block
is treated as the real one of twice its size.
"""

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals, aligned_empty, hermitian
from smoothsdp.solver.interior.form import Stack
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.kernels.schur import SLAB, add_schur

# Shares of its own diagonal that are added to M in turn, until it can be factored.
NUDGES = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
# Constraints with this share of all entries are treated as dense.
_FULL = 0.5


class SchurPlan:
    """The lists that the kernel follows, which are the same at every step."""

    def __init__(self, stack: Stack, m: int) -> None:
        self._is_complex = np.iscomplexobj(stack.factor)
        count, size, terms = stack.factor.shape
        block, owner, row, col, data = _extended_entries(stack)
        side = size + terms
        self._side = side * (1 + self._is_complex)
        pieces, piece = np.unique(block * m + owner, return_inverse=True)
        self._owners, self._piece_starts = pieces % m, _starts(pieces // m, count)
        self.pieces = self._owners, stack.rows[pieces // m, 0]
        """The constraint of each piece, and the first row of its block."""
        self._in_matrix = self._owners * m, self._owners
        self._firsts = self._piece_starts[pieces // m]
        offsets = np.arange(len(pieces)) - self._firsts
        self._in_list = np.cumsum(offsets + 1) - offsets - 1, offsets

        upper = row <= col
        summed = [piece[upper], row[upper], col[upper], (data * (1 + (row < col)))[upper]]
        if self._is_complex:
            summed = _joined([[*summed[:3], summed[3].real], _shifted(summed, side, 0, 1)])
            given = [piece, row, col, data]
            real_parts = ([piece, row + at, col + at, data.real] for at in (0, side))
            imaginary_parts = _shifted(given, side, 0, 1), _shifted(given, 0, side, -1)
            piece, row, col, data = _joined([*real_parts, *imaginary_parts])
        first_row = (pieces // m)[piece] * self._side
        self._rows = self._by_rows(piece, first_row + row, first_row + col, data, count)
        self._places, self._sums = self._by_places(summed, pieces // m, count)
        most_places = int(np.diff(self._places[0]).max(initial=0))
        table = (self._side * SLAB * LANES,)
        shapes = table, table, (most_places * LANES,), (LANES,), (1, self._side)
        self._scratch = tuple(map(aligned_empty, shapes))

    def add_to(self, M: Reals, R: Array) -> None:
        """For W = RRᴴ, with its further rows. Only the lower triangle of M is filled."""
        self._add(M.reshape(-1), self._in_matrix, R)

    def listed(self, R: Array) -> Reals:
        """The same terms, block by block, for the places in M that `places` gives."""
        terms = np.zeros(int((self._in_list[1] + 1).sum()))
        self._add(terms, self._in_list, R)
        return terms

    def places(self) -> tuple[Indices, Indices]:
        lines, offsets = self._in_list
        piece = np.repeat(np.arange(len(lines)), offsets + 1)
        other = np.arange(len(piece)) + (self._firsts - lines)[piece]
        return self._owners[piece], self._owners[other]

    def _add(self, M: Reals, targets: tuple[Indices, Indices], R: Array) -> None:
        W = R @ hermitian(R)
        if self._is_complex:
            W = np.block([[W.real, -W.imag], [W.imag, W.real]])
        lists = self._piece_starts, targets, self._rows, self._places, self._sums
        add_schur(np.ascontiguousarray(W).reshape(-1, self._side), *lists, self._scratch, M)  # type: ignore[arg-type]

    def _by_rows(
        self, piece: Indices, row: Indices, col: Indices, data: Reals, count: int
    ) -> tuple[Array, ...]:
        height = count * self._side
        order = np.argsort(keys := piece * height + row)
        rows, firsts = np.unique(keys[order], return_index=True)
        row_starts = _starts(rows // height, len(self._owners))
        return row_starts, rows % height, np.r_[firsts, len(keys)], col[order], data[order]

    def _by_places(
        self, summed: list[Array], block: Indices, count: int
    ) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Places come in the order of the last piece that has them, so that ever fewer are left."""
        order, side = np.argsort(summed[0], kind="stable"), self._side
        piece, p, q, weights = (each[order] for each in summed)
        keys, place = np.unique((block[piece] * side + p) * side + q, return_inverse=True)
        last = np.zeros(len(keys), np.int64)
        last[place] = piece
        order = np.argsort(last, kind="stable")
        keys, pieces = keys[order], len(self._owners)
        firsts = _starts(keys // side**2, count), _starts(last[order], pieces)
        sums = _starts(piece, pieces), np.argsort(order)[place], weights
        return (*firsts, keys // side % side, keys % side), sums


class DensePlan:
    """For constraints that fill their blocks, whose products BLAS does several times as fast."""

    @classmethod
    def of(cls, stack: Stack, m: int) -> "DensePlan | None":
        (count, size), A = stack.rows.shape, stack.entries
        is_full = len(A.data) >= _FULL * m * count * size**2
        return cls(stack, m) if is_full and not stack.factor.size else None

    def __init__(self, stack: Stack, m: int) -> None:
        (count, size), A = stack.rows.shape, stack.entries
        self._A: Array = np.zeros((m, count * size, size), stack.factor.dtype)
        np.add.at(self._A.reshape(-1), (A.owner * A.n + A.row) * size + A.col % size, A.data)
        self._A = self._A.reshape(m, count, size, size)

    def add_to(self, M: Reals, R: Array) -> None:
        scaled = (hermitian(R) @ self._A @ R).reshape(len(M), -1).view(np.float64)
        M += scaled @ scaled.T


def _extended_entries(stack: Stack) -> list[Array]:
    """Each entry's block, constraint, row and column within the block, and value."""
    A, size = stack.entries, stack.rows.shape[1]
    block, slot = np.nonzero(stack.weights)
    terms = [block, stack.owner[block, slot], size + slot, size + slot, stack.weights[block, slot]]
    return _joined([[A.row // size, A.owner, A.row % size, A.col % size, A.data], terms])


def _shifted(entries: list[Array], rows: int, columns: int, sign: int) -> list[Array]:
    """The imaginary parts, in a corner of the real matrix."""
    piece, row, col, data = entries
    return [piece, row + rows, col + columns, sign * data.imag]


def _joined(lists: list[list[Array]]) -> list[Array]:
    """Without the entries whose value, which comes last, is 0."""
    *where, data = map(np.concatenate, zip(*lists, strict=True))
    return [*(each[data != 0].astype(np.int64) for each in where), data[data != 0]]


def _starts(ascending: Indices, count: int) -> Indices:
    return np.searchsorted(ascending, np.arange(count + 1))
