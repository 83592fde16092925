"""Local search for min sᵀCs that flips whole clusters, for a dense C with a diagonal of zeros."""

import numpy as np
from numpy import uint64 as uint

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.solver.kernels.jit import kernel

# Two signs that the other solution sets apart count as bound by only this share of their entry.
_DISPUTED = 1e-3


@kernel
def cool(C: Array, signs: Array, temperatures: Reals, noise: Reals, at: int) -> float:
    """Sweep once at each temperature. Returns how far that has lowered the value.

    `noise` has exponential variates, which are read from `at` on, in a circle of 2ᵏ numbers.
    """
    n, fall, fields = uint(len(signs)), 0.0, np.zeros_like(signs)
    for i in range(n):
        for j in range(n):
            fields[j] += signs[i] * C[i, j]
    for temperature in temperatures:
        for i in range(n):
            gain, at = signs[i] * fields[i], (at + 1) & (len(noise) - 1)
            if gain + temperature * noise[uint(at)] > 0:
                signs[i], fall = -signs[i], fall + 4 * gain
                change = signs[i] + signs[i]
                for j in range(n):
                    fields[j] += change * C[i, j]
    return fall


@kernel
def coarsen(
    C: Array, signs: Array, other: Array, order: Indices, noise: Reals
) -> tuple[Array, Indices]:
    """Joins each row to the one that holds it most firmly, by some chance.

    Returns the form of the clusters, in which these signs are all 1, and the cluster of each row.
    """
    n, count = len(signs), 0
    cluster, luck = np.full(n, -1), np.empty_like(signs)
    for j in range(n):
        luck[j] = signs[j] * (1 + noise[j] / 4)
    for i in order:
        if i >= n or cluster[i] >= 0:
            continue
        firmest, partner, side = 0.0, i, signs[i] * other[i]
        for j in range(uint(n)):
            hold = -signs[i] * C[i, j] * luck[j]
            if hold > firmest:
                hold *= 1 if signs[j] * other[j] == side else _DISPUTED
                if hold > firmest:
                    firmest, partner = hold, np.int64(j)
        if cluster[partner] < 0:
            cluster[partner], count = count, count + 1
        cluster[i] = cluster[partner]
    rows, coarse = np.zeros((count, n), C.dtype), np.zeros((count, count), C.dtype)
    for i in range(uint(n)):
        for j in range(uint(n)):
            rows[uint(cluster[i]), j] += signs[i] * C[i, j]
    for j in range(uint(n)):
        for a in range(uint(count)):
            coarse[uint(cluster[j]), a] += signs[j] * rows[a, j]
    for a in range(count):
        coarse[a, a] = 0
    return coarse, cluster


@kernel
def cross(
    C: Array, signs: Array, other: Array, temperatures: Reals, order: Indices, noise: Reals, at: int
) -> None:
    """Improves the signs on ever larger clusters, which keep to what `other` shares with them."""
    own, cluster_of = signs.copy(), np.arange(len(signs))
    while len(own) > 2:
        at = (at * 5 + 12345) & (len(noise) // 2 - 1)
        C, cluster = coarsen(C, own, other, order, noise[at:])
        if len(C) == len(own):
            return
        theirs, flips = np.ones(len(C), C.dtype), np.ones(len(C), C.dtype)
        for i in range(len(own)):
            theirs[cluster[i]] = other[i] * own[i]
        if cool(C, flips, temperatures, noise, at) <= 0:
            flips = np.ones(len(C), C.dtype)
            cool(C, flips, temperatures[-2:], noise, at)
        own, other = flips, theirs
        for i in range(len(signs)):
            cluster_of[i] = cluster[cluster_of[i]]
            signs[i] *= flips[cluster_of[i]]
