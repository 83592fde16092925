"""Matrix products that keep their digits under cancellation (Ozaki et al., 2012)."""

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.solver.linalg.roundoff import gamma


def accurate_product(A: Array, B: Array, slices: int) -> tuple[Array, float]:
    """AB, and a bound on the 2-norm of its error. Each slice past the first adds about 20 bits.

    All slices but the last have so few digits that their products are exact. The sum of the
    products carries its roundoff errors along.
    """
    terms = 2 * A.shape[1]  # As many as a complex product has.
    bits = (52 - terms.bit_length()) // 2
    lefts, rights = _sliced(A, slices, bits), [each.T for each in _sliced(B.T, slices, bits)]
    total, lost = lefts[-1] @ B, 0.0
    for left in lefts[:-1]:
        for right in rights:
            term, before = left @ right, total
            total = before + term
            added = total - before
            lost = lost + ((before - (total - added)) + (term - added))
    norm = np.linalg.norm
    inexact = norm(lefts[-1]) * norm(B) + 2 * norm(A) * norm(rights[-1])
    carried = gamma(2 * slices**2) ** 2 * norm(A) * norm(B)
    return total + lost, float(gamma(2) * norm(total + lost) + gamma(terms + 4) * inexact + carried)


def _sliced(A: Array, count: int, bits: int) -> list[Array]:
    """Matrices that sum to A exactly. In all but the last, a row has only so many bits."""
    slices = []
    for _ in range(count - 1):
        exponents = np.frexp(abs(A).max(axis=1, keepdims=True, initial=0))[1]
        grid = np.ldexp(1.0, np.maximum(exponents - bits, -500))
        slices.append(np.rint(A / grid) * grid)
        A = A - slices[-1]
    return [*slices, A]
