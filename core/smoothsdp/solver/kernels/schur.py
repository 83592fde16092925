"""The matrix M_ij = ⟨A_i, W·A_j·W⟩ of an interior-point method, for sparse A_i.

A *piece* is the part of one A_i that lies in one block. Eight pieces go side by side in the lanes
of a vector register. W·A_j·W is the sum over the rows a of A_j of W[a]ᵀ·(A_j[a]·W), and is needed
only at the *places* where this piece or a later one has an entry.
"""

from numpy import uint64 as uint

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import LANES, load, multiply_add, store, zeros
from smoothsdp.solver.kernels.rows import combine

SLAB = 16
"""So many rows of the pieces are handled at once, which keeps their tables in the cache."""


@inlined
def _tabulate(
    W: Reals,
    rows: tuple[Indices, Indices, Indices, Indices, Reals],
    first: int,
    count: int,
    skipped: int,
    depth: int,
    scratch: tuple[Reals, Reals, Reals, Reals, Reals],
) -> None:
    """left[p, r, lane] ← W[a, p] and right[q, r, lane] ← (A[a]·W)[q], for row a = skipped + r."""
    row_starts, numbers, entry_starts, columns, data = rows
    left, right, _, _, line = scratch
    size = W.shape[1]
    for lane in range(LANES):
        start = row_starts[first + min(lane, count)] + skipped
        stop = row_starts[first + min(lane + 1, count)]
        for r in range(depth):
            at, is_row = r * LANES + lane, start + r < stop
            for p in range(size):
                line[0, p] = 0.0
            if is_row:
                for k in range(entry_starts[start + r], entry_starts[start + r + 1]):
                    combine(1.0, line, 0, data[k], W, columns[k])
            a = numbers[start + r] if is_row else 0
            for p in range(size):
                left[uint(p * depth * LANES + at)] = W[a, p]
                right[uint(p * depth * LANES + at)] = line[0, p]


@kernel
def add_schur(
    W: Reals,
    piece_starts: Indices,
    targets: tuple[Indices, Indices],
    rows: tuple[Indices, Indices, Indices, Indices, Reals],
    places: tuple[Indices, Indices, Indices, Indices],
    sums: tuple[Indices, Indices, Reals],
    scratch: tuple[Reals, Reals, Reals, Reals, Reals],
    M: Reals,
) -> None:
    """Adds the term of the pieces i ≥ j of each block to M[lines[i] + offsets[j]].

    W has the blocks one below the other; see `SchurPlan`.
    """
    row_starts, (lines, offsets) = rows[0], targets
    place_starts, first_places, ps, qs = places
    sum_starts, sum_places, weights = sums
    left, right, products, lanes, _ = scratch
    for block in range(len(piece_starts) - 1):
        end, base, last = piece_starts[block + 1], place_starts[block], place_starts[block + 1]
        for first in range(piece_starts[block], end, LANES):
            count, most = min(LANES, end - first), 0
            for j in range(first, first + count):
                most = max(most, row_starts[j + 1] - row_starts[j])
            for skipped in range(0, most, SLAB):
                depth = min(SLAB, most - skipped)
                _tabulate(W, rows, first, count, skipped, depth, scratch)
                for place in range(first_places[first], last):
                    at = (place - base) * LANES
                    p, q = ps[uint(place)] * depth * LANES, qs[uint(place)] * depth * LANES
                    partial = load(products, at, LANES) if skipped else zeros()
                    for r in range(0, depth * LANES, LANES):
                        partial = multiply_add(
                            load(left, p + r, LANES), load(right, q + r, LANES), partial
                        )
                    store(products, at, LANES, partial)
            for i in range(first, end):
                partial = zeros()
                for k in range(sum_starts[i], sum_starts[i + 1]):
                    at = (sum_places[uint(k)] - base) * LANES
                    partial = multiply_add(weights[uint(k)], load(products, at, LANES), partial)
                store(lanes, 0, LANES, partial)
                for lane in range(min(count, i - first + 1)):
                    M[uint(lines[i] + offsets[first + lane])] += lanes[lane]
