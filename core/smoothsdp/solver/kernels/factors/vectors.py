"""The solve for one right-hand side, which would leave most of a vector register empty."""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Reals
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.panels import Panels


@kernel
def solve_vector(panels: Panels, values: Reals, signs: Reals, x: Reals) -> None:
    """x ← (L·diag(signs)·Lᵀ)⁻¹x. Both passes read L along its rows."""
    cuts, rows, row_starts, value_starts = panels[:4]
    for J in range(len(cuts) - 1):
        first, width = cuts[J], cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J]):
            i, at, total = uint(rows[uint(row_starts[J] + r)]), value_starts[J] + r * width, 0.0
            for c in range(min(r, width)):
                total += values[uint(at + c)] * x[uint(first + c)]
            x[i] = (x[i] - total) / values[uint(at + r)] if r < width else x[i] - total
    for k in range(len(x)):
        x[k] *= signs[k]
    for J in range(len(cuts) - 2, -1, -1):
        first, width = cuts[J], cuts[J + 1] - cuts[J]
        for r in range(row_starts[J + 1] - row_starts[J] - 1, -1, -1):
            i, at = uint(rows[uint(row_starts[J] + r)]), value_starts[J] + r * width
            if r < width:
                x[i] /= values[uint(at + r)]
            known = x[i]
            for c in range(min(r, width)):
                x[uint(first + c)] -= values[uint(at + c)] * known
