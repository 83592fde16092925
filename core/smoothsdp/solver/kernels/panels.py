"""Kernels of the supernodal Cholesky factorization.

The factor L is cut into *panels* of adjacent columns. Panel J has the columns cuts[J]:cuts[J+1]
and the sorted rows rows[row_starts[J]:row_starts[J+1]], its own columns first. Its numbers lie
row by row in values[value_starts[J]:value_starts[J+1]], with zeros above the diagonal.

The matrix is L·diag(signs)·Lᵀ. A limited number of signs may be −1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel, strict_kernel
from smoothsdp.solver.kernels.lanes import LANES, load, multiply_add, scale, store

# Panels up to this wide are factored here, and wider ones by LAPACK.
NARROW = 12
# Below this many multiplications, a call to BLAS costs more than it saves.
_SMALL_PRODUCT = 600


class Panels(NamedTuple):
    """Where the entries of a factor lie, and which panels update which.

    updates[update_starts[J]:update_starts[J+1]] lists (K, a, b) for every panel K ≤ J whose rows
    at the positions a:b are columns of J. The last of them is J itself.
    """

    cuts: Indices
    rows: Indices
    row_starts: Indices
    value_starts: Indices
    updates: Indices
    update_starts: Indices


@kernel
def find_rows(
    indptr: Indices, indices: Indices, cuts: Indices, panel_of: Indices, max_entries: int
) -> tuple[Indices, Indices]:
    """The rows of every panel, for a symmetric pattern in its order of elimination.

    A panel has the rows of its own columns in the matrix, and those that its children in the
    elimination tree pass up. Both arrays are empty if the factor would exceed `max_entries`.
    """
    n, count = len(panel_of), len(cuts) - 1
    rows, row_starts = np.empty(4 * n, np.int32), np.zeros(count + 1, np.int64)
    child, sibling = np.full(count, -1, np.int32), np.full(count, -1, np.int32)
    listed_in = np.full(n, -1, np.int32)
    end = entries = 0
    for J in range(count):
        if end + n > len(rows):
            rows = np.concatenate((rows, np.empty(len(rows), np.int32)))
        stop = cuts[J + 1]
        for column in range(cuts[J], stop):
            rows[end] = column
            end += 1
        below = end
        K, candidates = J, indices[indptr[cuts[J]] : indptr[stop]]
        while K >= 0:
            for row in candidates:
                if row >= stop and listed_in[row] != J:
                    listed_in[row] = J
                    rows[end] = row
                    end += 1
            K = child[J] if K == J else sibling[K]
            candidates = rows[row_starts[max(K, 0)] : row_starts[K + 1]]
        if end > below:
            parent = panel_of[_least(rows[below:end])]
            sibling[J], child[parent] = child[parent], J
        row_starts[J + 1] = end
        entries += (end - row_starts[J]) * (stop - cuts[J])
        if entries > max_entries:
            return rows[:0], row_starts[:0]
    return rows[:end], row_starts


@kernel
def _least(numbers: Indices) -> int:
    least: int = numbers[0]
    for number in numbers:
        least = min(least, number)
    return least


@strict_kernel
def scatter(
    panels: Panels,
    order: Indices,
    position: Indices,
    indptr: Indices,
    indices: Indices,
    data: Reals,
    values: Reals,
) -> bool:
    """Add the reordered lower triangle of a symmetric CSR matrix; False if it does not fit."""
    slot = np.full(panels.cuts[-1], -1, np.int64)
    for J in range(len(panels.cuts) - 1):
        start, first = panels.value_starts[J], panels.cuts[J]
        width = panels.cuts[J + 1] - first
        for k in range(panels.row_starts[J], panels.row_starts[J + 1]):
            slot[panels.rows[k]] = start + (k - panels.row_starts[J]) * width
        for column in range(first, min(first + width, len(order))):
            for k in range(indptr[order[column]], indptr[order[column] + 1]):
                row = position[indices[k]]
                if row >= column:
                    if slot[row] < start:
                        return False
                    values[slot[row] + column - first] += data[k]
    return True


@strict_kernel
def scatter_border(panels: Panels, order: Indices, border: Reals, values: Reals) -> None:
    """Add the columns of the border, which are the last rows of every panel before its corner."""
    count = border.shape[1]
    for J in range(len(panels.cuts) - 1):
        first, width = panels.cuts[J], panels.cuts[J + 1] - panels.cuts[J]
        start = panels.value_starts[J + 1] - count * width
        for c in range(width if first < len(order) else 0):
            for r in range(count):
                values[start + r * width + c] += border[order[first + c], r]


@strict_kernel
def eliminate(
    panels: Panels,
    first: int,
    last: int,
    target: Reals,
    left: Reals,
    right: Reals,
    signs: Reals,
    allowance: Indices,
    factoring: bool,
    position: Indices,
    scratch: Reals,
) -> int:
    """Subtract left·diag(signs)·rightᵀ from the panels first:last of the target.

    When `factoring`, all three are one array, and each panel is factored after the earlier ones
    are subtracted. Then the return value is the first panel that is too wide to be factored here
    (its updates are done), or −1 where `factor_panel` fails. Otherwise it is `last`.
    """
    cuts, rows, row_starts, value_starts, updates, update_starts = panels
    for J in range(first, last):
        width, height = cuts[J + 1] - cuts[J], row_starts[J + 1] - row_starts[J]
        for k in range(height):
            position[rows[row_starts[J] + k]] = value_starts[J] + k * width - cuts[J]
        for update in range(update_starts[J], update_starts[J + 1] - factoring):
            K, a, b = updates[update, 0], updates[update, 1], updates[update, 2]
            depth, span = cuts[K + 1] - cuts[K], b - a
            reach = row_starts[K + 1] - row_starts[K] - a
            row_at, value_at = row_starts[K] + a, value_starts[K] + a * depth
            if depth == 1 or reach * span * depth < _SMALL_PRODUCT:
                for c in range(span):
                    column = rows[uint(row_at + c)]
                    for d in range(depth):
                        factor = right[uint(value_at + c * depth + d)] * signs[uint(cuts[K] + d)]
                        for r in range(c, reach):
                            at = uint(position[uint(rows[uint(row_at + r)])] + column)
                            target[at] -= factor * left[uint(value_at + r * depth + d)]
                continue
            tall = left[value_at : value_at + reach * depth].reshape(reach, depth)
            short = right[value_at : value_at + span * depth].reshape(span, depth)
            for d in range(depth):
                if signs[uint(cuts[K] + d)] < 0:
                    short = _signed(short, signs, cuts[K])
                    break
            np.dot(tall, short.T, scratch[: reach * span].reshape(reach, span))
            for r in range(reach):
                row = position[uint(rows[uint(row_at + r)])]
                if span == width:
                    for c in range(min(r + 1, span)):
                        target[uint(row + cuts[J] + c)] -= scratch[uint(r * span + c)]
                else:
                    for c in range(min(r + 1, span)):
                        target[uint(row + rows[uint(row_at + c)])] -= scratch[uint(r * span + c)]
        if factoring:
            if width > NARROW:
                return J
            if not factor_panel(panels, J, target, signs, allowance):
                return -1
    return last


@strict_kernel
def _signed(block: Reals, signs: Reals, first: int) -> Reals:
    signed = np.empty_like(block)
    for r in range(len(block)):
        for d in range(block.shape[1]):
            signed[r, d] = block[r, d] * signs[first + d]
    return signed


@strict_kernel
def factor_panel(panels: Panels, J: int, values: Reals, signs: Reals, allowance: Indices) -> bool:
    """Factor a panel that has all its updates. False at a pivot of 0, or one negative too many.

    allowance[0] counts the negative pivots that may still come.
    """
    first, start = panels.cuts[J], panels.value_starts[J]
    width, height = panels.cuts[J + 1] - first, panels.row_starts[J + 1] - panels.row_starts[J]
    for c in range(width):
        pivot_row = start + c * width
        inverse = 0.0
        for r in range(c, height):
            row = start + r * width
            entry = values[uint(row + c)]
            for d in range(c):
                entry -= values[uint(row + d)] * values[uint(pivot_row + d)] * signs[first + d]
            if r > c:
                values[uint(row + c)] = entry * inverse
                continue
            if entry < 0:
                signs[first + c] = -1.0
                allowance[0] -= 1
            if allowance[0] < 0 or not 0 < abs(entry) < math.inf:
                return False
            values[uint(row + c)] = math.sqrt(abs(entry))
            inverse = signs[first + c] / math.sqrt(abs(entry))
    return True


@kernel
def solve_in_place(panels: Panels, values: Reals, signs: Reals, B: Reals) -> None:
    """B ← (L·diag(signs)·Lᵀ)⁻¹B."""
    cuts, rows, row_starts, value_starts = panels[:4]
    count, columns = len(cuts) - 1, B.shape[1]
    for J in range(count):
        width = cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J]):
            i, at = rows[uint(row_starts[J] + r)], value_starts[J] + r * width
            own = 1 / values[uint(at + r)] if r < width else 1.0
            for k in range(0, columns, LANES):
                left = columns - k
                row = load(B, i * columns + k, left)
                for c in range(min(r, width)):
                    known = load(B, (cuts[J] + c) * columns + k, left)
                    row = multiply_add(-values[uint(at + c)], known, row)
                store(B, i * columns + k, left, scale(own, row))
    for J in range(count - 1, -1, -1):
        width = cuts[J + 1] - cuts[J]
        for c in range(width - 1, -1, -1):
            j, at = cuts[J] + c, value_starts[J] + c
            own = 1 / values[uint(at + c * width)]
            for k in range(0, columns, LANES):
                left = columns - k
                row = scale(signs[uint(j)], load(B, j * columns + k, left))
                for r in range(c + 1, row_starts[J + 1] - row_starts[J]):
                    known = load(B, rows[uint(row_starts[J] + r)] * columns + k, left)
                    row = multiply_add(-values[uint(at + r * width)], known, row)
                store(B, j * columns + k, left, scale(own, row))


@kernel
def row_squares(panels: Panels, values: Reals, squares: Reals) -> None:
    """Add the squared length of each row of L to `squares`."""
    cuts, rows, row_starts, value_starts = panels[:4]
    for J in range(len(cuts) - 1):
        width = cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J]):
            length, at = 0.0, value_starts[J] + r * width
            for c in range(width):
                length += values[uint(at + c)] ** 2
            squares[rows[row_starts[J] + r]] += length


@strict_kernel
def split_rows(panels: Panels, values: Reals, quantum: Reals, high: Reals) -> None:
    """high ← the entries of L, with row i rounded to multiples of quantum[i], a power of two."""
    cuts, rows, row_starts, value_starts = panels[:4]
    for J in range(len(cuts) - 1):
        width = cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J]):
            step, at = quantum[rows[row_starts[J] + r]], value_starts[J] + r * width
            for c in range(width):
                high[uint(at + c)] = np.rint(values[uint(at + c)] / step) * step


@kernel
def absolute_row_sums(panels: Panels, values: Reals, sums: Reals) -> None:
    """Add Σ_j |M_ij| to sums[i], for the symmetric M whose lower triangle the panels hold."""
    cuts, rows, row_starts, value_starts = panels[:4]
    for J in range(len(cuts) - 1):
        width = cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J]):
            at = value_starts[J] + r * width
            along = abs(values[at + r]) if r < width else 0.0
            for c in range(min(r, width)):
                size = abs(values[uint(at + c)])
                along += size
                sums[uint(cuts[J] + c)] += size
            sums[rows[row_starts[J] + r]] += along
