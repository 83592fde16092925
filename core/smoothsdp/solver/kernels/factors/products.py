"""Products of the absolute values of factors."""

from smoothsdp.arrays import Reals
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.panels import Panels


@kernel
def absolute_product(panels: Panels, left: Reals, right: Reals, vector: Reals, out: Reals) -> None:
    """Add |left|·|right|ᵀ·vector to `out`, for two matrices in the layout of a factor."""
    cuts, rows, row_starts, value_starts = panels[:4]
    inner = 0 * vector
    for J in range(len(cuts) - 1):
        first, width, height = cuts[J], cuts[J + 1] - cuts[J], row_starts[J + 1] - row_starts[J]
        for r in range(height):
            entry, at = vector[rows[row_starts[J] + r]], value_starts[J] + r * width
            for c in range(min(r + 1, width)):
                inner[first + c] += abs(right[at + c]) * entry
        for r in range(height):
            total, at = 0.0, value_starts[J] + r * width
            for c in range(min(r + 1, width)):
                total += abs(left[at + c]) * inner[first + c]
            out[rows[row_starts[J] + r]] += total
