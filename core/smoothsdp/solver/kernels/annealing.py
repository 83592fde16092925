"""Metropolis sweeps for min sᵀCs over signs s."""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel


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
