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
    signs: Reals,
    fields: Reals,
    temperatures: Reals,
    heat: Reals,
    noise: Reals,
    offsets: Indices,
) -> int:
    """Sweep once at each temperature, and return the number of flips in the last sweep.

    C is the CSR matrix, plus `dense` unless that is empty, and has no diagonal. `fields` is kept
    equal to Cs, so flipping s_i lowers the cost by 4·s_i·fields_i. `noise` holds exponential
    variates, of which sweep t reads those from offsets[t] on. Row i feels the temperature times
    heat[i].
    """
    flips = 0
    for t in range(len(temperatures)):
        temperature, offset, flips = temperatures[t], offsets[t], 0
        for i in range(len(signs)):
            if signs[i] * fields[i] + temperature * heat[i] * noise[uint(offset + i)] > 0:
                signs[i] = -signs[i]
                change = 2 * signs[i]
                for k in range(indptr[i], indptr[i + 1]):
                    fields[uint(indices[uint(k)])] += change * data[uint(k)]
                for j in range(dense.shape[1]):
                    fields[j] += change * dense[i, j]
                flips += 1
    return flips
