"""The quadratic form of a node and its cuts, as they pass from one node or round to the next."""

import numpy as np
from numpy import uint64 as uint

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.solver.kernels.jit import kernel, strict_kernel

LONGEST = 5

# Knuth's multiplier for hashing: 2⁶⁴ over the golden ratio.
_SCATTER = uint(0x9E3779B97F4A7C15)


@strict_kernel
def contract(
    indptr: Indices, indices: Indices, data: Reals, literals: Indices, order: Indices, n: int
) -> tuple[Indices, Indices, Reals, Reals, float]:
    """The form in n signs, where each of its own signs equals one of their literals.

    `order` sorts the literals by size. Returns the CSR form without its diagonal, the diagonal, and
    the sum of all roundoff errors, which Knuth's two-sum finds exactly.
    """
    starts, columns = np.zeros(n + 1, np.int32), np.empty(len(data) + 1, np.int32)
    entries, diagonal, place = np.empty(len(data) + 1), np.zeros(n), np.full(n, -1)
    count, at, error = 0, 0, 0.0
    for g in range(n):
        first = count
        while at < len(order) and abs(literals[order[at]]) == g + 1:
            i, at = order[at], at + 1
            for k in range(uint(indptr[i]), uint(indptr[i + 1])):
                other = literals[uint(indices[k])]
                h, term = uint(abs(other) - 1), data[k] if (other ^ literals[i]) >= 0 else -data[k]
                if h != g and place[h] < first:
                    columns[uint(count)], entries[uint(count)], place[h] = h, term, count
                    count += 1
                    continue
                old = diagonal[g] if h == g else entries[place[h]]
                new = old + term
                error += abs((old - (new - (new - old))) + (term - (new - old)))
                if h == g:
                    diagonal[g] = new
                else:
                    entries[place[h]] = new
        starts[g + 1] = count
    return starts, columns[:count], entries[:count], diagonal, error


@kernel
def tidy(cuts: Array, multipliers: Array, literals: Indices) -> tuple[Array, Array, int]:
    """The cuts in other signs, each once and in order, the triangles first; and their number.

    Each of their own signs equals one of these literals. Opposite literals cancel, repeated cuts
    add up their multipliers, and a cut is left out that has a literal twice.
    """
    bits = int(np.log2(2 * len(cuts) + 1)) + 1
    table, keys = np.full(1 << bits, -1, np.int32), np.empty(len(cuts), uint)
    kept, sums = np.empty((len(cuts), LONGEST), np.int32), np.empty(len(cuts), np.float32)
    cut, low, high = np.empty(LONGEST, np.int32), 0, len(cuts)
    for t in range(len(cuts)):
        size, is_plain = 0, True
        for a in range(LONGEST if cuts[t, 3] else 3):
            new = literals[cuts[t, a] - 1] if cuts[t, a] > 0 else -literals[-cuts[t, a] - 1]
            b = size
            while b and abs(cut[b - 1]) > abs(new):
                cut[b], b = cut[b - 1], b - 1
            cut[b], size = new, size + 1
            is_plain &= not b or cut[b - 1] != new
            if b and cut[b - 1] == -new:
                size -= 2
                for c in range(b - 1, size):
                    cut[c] = cut[c + 2]
        if size < 3 or not is_plain:
            continue
        key, sign = uint(0), 1 if cut[0] > 0 else -1
        for a in range(size):
            key = (key + uint(sign * cut[a])) * _SCATTER
            key ^= key >> uint(29)
        slot = np.int64(key * _SCATTER >> uint(64 - bits))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            at, low, high = (low, low + 1, high) if size == 3 else (high - 1, low, high - 1)
            table[slot], keys[at], sums[at] = at, key, 0
            for a in range(LONGEST):
                kept[at, a] = cut[a] if a < size else 0
        sums[table[slot]] += multipliers[t]
    count = low + len(cuts) - high
    for t in range(low, count):
        sums[t] = sums[t + high - low]
        for a in range(LONGEST):
            kept[t, a] = kept[t + high - low, a]
    return kept[:count], sums[:count], low


@kernel
def penalize(cuts: Array, softness: Array, shares: tuple[float, float]) -> Array:
    """For each cut, the share for its size of the harmonic mean of its rows' stiffness."""
    penalties = np.empty(len(cuts), np.float32)
    for t in range(len(cuts)):
        size, soft = LONGEST if cuts[t, 3] else 3, np.float32(0)
        for a in range(size):
            soft += softness[uint(abs(cuts[t, a]) - 1)]
        penalties[t] = (shares[1] if size > 3 else shares[0]) * size / soft
    return penalties


@strict_kernel
def subtract_cuts(S: Reals, cuts: Array, multipliers: Array) -> None:
    """Subtracts γ·bbᵀ from the lower triangle, for the vector b of each tidy cut."""
    for t in range(len(cuts)):
        for a in range(LONGEST):
            if not cuts[t, a]:
                break
            i, own = uint(abs(cuts[t, a]) - 1), np.float64(multipliers[t])
            for b in range(a + 1):
                S[i, uint(abs(cuts[t, b]) - 1)] -= own if (cuts[t, a] ^ cuts[t, b]) >= 0 else -own
