"""Nesterov's extrapolation."""

from typing import Any

from smoothsdp.arrays import Array
from smoothsdp.solver.kernels.jit import kernel


@kernel
def extrapolate(weight: Any, Y: Array, previous: Array) -> float:
    """Y ← Y + weight·(Y − previous), and previous ← the Y that was. Returns ‖Y − previous‖².

    All three are in the same precision, and so is the sum.
    """
    now, before, length = Y.reshape(-1), previous.reshape(-1), weight - weight
    for k in range(len(now)):
        step = now[k] - before[k]
        before[k] = now[k]
        now[k] += weight * step
        length += step * step
    return float(length)
