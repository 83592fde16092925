"""Metropolis sweeps for min sᵀCs over signs s."""

import numpy as np
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.lanes import (
    LANES,
    load,
    multiply_add,
    opposite_sign,
    prefetch,
    scale,
    store,
    zeros,
)

STRETCH = 1024


@kernel
def anneal(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    dense: Reals,
    factor: Reals,
    weights: Reals,
    along: Reals,
    signs: Reals,
    fields: Reals,
    temperatures: Reals,
    heat: Reals,
    noise: Reals,
    offsets: Indices,
) -> int:
    """Sweep once at each temperature, and return the number of flips in the last sweep.

    C is the CSR matrix, plus `dense` and U·diag(weights)·Uᵀ unless those are empty, less its
    diagonal. Flipping s_i lowers the cost by 4·s_i·(Cs)_i. `fields` is kept equal to Cs for the
    first two terms, and `along` to Uᵀs. `noise` holds exponential variates, of which sweep t reads
    those from offsets[t] on. Row i feels the temperature times heat[i].
    """
    flips = 0
    for t in range(len(temperatures)):
        temperature, offset, flips = temperatures[t], offsets[t], 0
        for i in range(len(signs)):
            gain = signs[i] * fields[i]
            for c in range(len(weights)):
                gain += weights[c] * factor[i, c] * (signs[i] * along[c] - factor[i, c])
            if gain + temperature * heat[i] * noise[uint(offset + i)] > 0:
                signs[i] = -signs[i]
                change = 2 * signs[i]
                for k in range(indptr[i], indptr[i + 1]):
                    fields[uint(indices[uint(k)])] += change * data[uint(k)]
                for j in range(dense.shape[1]):
                    fields[j] += change * dense[i, j]
                for c in range(len(weights)):
                    along[c] += change * factor[i, c]
                flips += 1
    return flips


@kernel
def anneal_replicas(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    signs: Reals,
    temperatures: Reals,
    heat: Reals,
    noise: Reals,
    offsets: Indices,
) -> None:
    """The same sweeps for a sparse C without a diagonal, on the eight columns of `signs` at once.

    `temperatures` has a column for each too. Each STRETCH rows of each sweep read `noise` from the
    next of the `offsets` on.
    """
    stretches = len(offsets) // len(temperatures)
    for t in range(len(temperatures)):
        temperature = load(temperatures, t * LANES, LANES)
        for i in range(len(signs)):
            at = offsets[uint(t * stretches + i // STRETCH)] + (i & (STRETCH - 1)) * LANES
            push = multiply_add(load(noise, at, LANES), scale(heat[i], temperature), zeros())
            field = multiply_add(push, load(signs, i * LANES, LANES), zeros())
            for k in range(indptr[i], indptr[i + 1]):
                prefetch(signs, indices[uint(min(k + 32, len(indices) - 1))] * LANES)
                neighbour = load(signs, indices[uint(k)] * LANES, LANES)
                field = multiply_add(data[uint(k)], neighbour, field)
            store(signs, i * LANES, LANES, opposite_sign(field))


@kernel
def adopt(indptr: Indices, indices: Indices, data: Reals, signs: Reals, other: Reals) -> None:
    """Take over from `other` each connected cluster of differences that does not raise sᵀCs.

    No entry joins two such clusters, so each counts by itself, and the result is as good as both.
    """
    pending, cluster = signs != other, np.empty(len(signs), np.int32)
    for root in range(len(signs)):
        if not pending[root]:
            continue
        cluster[0], pending[root] = root, False
        at, size, gain = 0, 1, 0.0
        while at < size:
            i = cluster[at]
            for k in range(indptr[i], indptr[i + 1]):
                j = uint(indices[uint(k)])
                gain += data[uint(k)] * signs[i] * (signs[j] + other[j])
                if pending[j]:
                    cluster[size], pending[j] = j, False
                    size += 1
            at += 1
        if gain >= 0:
            for i in cluster[:size]:
                signs[i] = other[i]
