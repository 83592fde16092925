"""Sums over the terms of constraints.

Term k of constraint i, for starts[i] ≤ k < starts[i + 1], adds scales[k]·Z[sources[k]] to row
rows[k] of A_iY.
"""

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.rows import combine, dot


@kernel
def measure(
    starts: Indices, rows: Indices, sources: Indices, scales: Reals, Z: Reals, U: Reals, out: Reals
) -> None:
    """out[i] ← out[i]·⟨A_iY, U⟩."""
    for i in range(len(out)):
        if out[i] != 0:
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += scales[k] * dot(Z, sources[k], U, rows[k])
            out[i] *= total


@kernel
def spread(
    starts: Indices, rows: Indices, sources: Indices, scales: Reals, Z: Reals, z: Reals, out: Reals
) -> None:
    """out ← out + Σ z[i]·A_iY."""
    for i in range(len(z)):
        if z[i] != 0:
            for k in range(starts[i], starts[i + 1]):
                combine(1.0, out, rows[k], z[i] * scales[k], Z, sources[k])
