"""Fused updates of whole arrays, each one pass over memory."""

from smoothsdp.arrays import Reals
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.lanes import LANES, load, scale, store
from smoothsdp.solver.kernels.rows import combine


@kernel
def add_scaled(a: float, x: Reals, b: float, y: Reals) -> float:
    """x ← a·x + b·y. Returns ‖x‖². Both are flat."""
    squares = 0.0
    for k in range(len(x)):
        value = a * x[k] + b * y[k]
        x[k] = value
        squares += value * value
    return squares


@kernel
def lanczos_back(a: float, b: float, product: Reals, current: Reals, previous: Reals) -> float:
    """product ← a·product − b·previous. Returns its inner product with `current`. All are flat."""
    overlap = 0.0
    for k in range(len(product)):
        value = a * product[k] - b * previous[k]
        product[k] = value
        overlap += value * current[k]
    return overlap


@kernel
def three_term(weights: Reals, product: Reals, current: Reals, previous: Reals) -> None:
    """previous ← diag(weights)·product + 2·current − previous: a Chebyshev step."""
    for i in range(len(previous)):
        combine(-1.0, previous, i, 2.0, current, i)
        combine(1.0, previous, i, weights[i], product, i)


@kernel
def scale_rows(weights: Reals, A: Reals, out: Reals) -> None:
    """out ← diag(weights)·A."""
    width = A.shape[1]
    for i in range(len(A)):
        for at in range(i * width, (i + 1) * width, LANES):
            left = (i + 1) * width - at
            store(out, at, left, scale(weights[i], load(A, at, left)))
