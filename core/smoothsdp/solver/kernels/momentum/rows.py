"""Nesterov's extrapolation."""

from smoothsdp.arrays import Reals
from smoothsdp.solver.kernels.jit import kernel


@kernel
def extrapolate(weight: float, Y: Reals, previous: Reals) -> float:
    """Y ← Y + weight·(Y − previous), and previous ← the Y that was. Returns ‖Y − previous‖²."""
    now, before, length = Y.reshape(-1), previous.reshape(-1), 0.0
    for k in range(len(now)):
        step = now[k] - before[k]
        before[k] = now[k]
        now[k] += weight * step
        length += step * step
    return length
