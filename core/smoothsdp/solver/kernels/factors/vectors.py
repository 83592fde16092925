"""The solve for one right-hand side, which would leave most of a vector register empty.

Both passes read L along its rows. Below the diagonal, a narrow panel is taken three columns at a
time, as the rows of a pose come in threes and a loop over so few would mostly be its own set-up.
"""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.panels import Panels

_NARROW = 18


@kernel
def solve_vector(panels: Panels, values: Reals, signs: Reals, x: Reals) -> None:
    """x ← (L·diag(signs)·Lᵀ)⁻¹x."""
    for J in range(len(panels.cuts) - 1):
        _forward(panels, J, values, x)
    for k in range(len(x)):
        x[k] *= signs[k]
    for J in range(len(panels.cuts) - 2, -1, -1):
        _backward(panels, J, values, x)


@inlined
def _forward(panels: Panels, J: int, values: Reals, x: Reals) -> None:
    first, top, start = panels.cuts[J], panels.row_starts[J], panels.value_starts[J]
    width, height = panels.cuts[J + 1] - first, panels.row_starts[J + 1] - top
    is_in_threes = width <= _NARROW and width % 3 == 0
    for r in range(width if is_in_threes else height):
        i, at, total = uint(panels.rows[uint(top + r)]), start + r * width, 0.0
        for c in range(min(r, width)):
            total += values[uint(at + c)] * x[uint(first + c)]
        x[i] = (x[i] - total) / values[uint(at + r)] if r < width else x[i] - total
    for c in range(0, width * is_in_threes, 3):
        u, v, w = x[first + c], x[first + c + 1], x[first + c + 2]
        for r in range(width, height):
            i, at = uint(panels.rows[uint(top + r)]), start + r * width + c
            x[i] -= values[uint(at)] * u + values[uint(at + 1)] * v + values[uint(at + 2)] * w


@inlined
def _backward(panels: Panels, J: int, values: Reals, x: Reals) -> None:
    first, top, start = panels.cuts[J], panels.row_starts[J], panels.value_starts[J]
    width, height = panels.cuts[J + 1] - first, panels.row_starts[J + 1] - top
    is_in_threes = width <= _NARROW and width % 3 == 0
    for c in range(0, width * is_in_threes, 3):
        u, v, w = x[first + c], x[first + c + 1], x[first + c + 2]
        for r in range(width, height):
            known, at = x[uint(panels.rows[uint(top + r)])], start + r * width + c
            u -= values[uint(at)] * known
            v -= values[uint(at + 1)] * known
            w -= values[uint(at + 2)] * known
        x[first + c], x[first + c + 1], x[first + c + 2] = u, v, w
    for r in range((width if is_in_threes else height) - 1, -1, -1):
        i, at = uint(panels.rows[uint(top + r)]), start + r * width
        if r < width:
            x[i] /= values[uint(at + r)]
        known = x[i]
        for c in range(min(r, width)):
            x[uint(first + c)] -= values[uint(at + c)] * known
