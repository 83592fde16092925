"""Finds constraints that were written into a cost as large penalties, and eases them.

A penalty that is far larger than it need be hides the rest of the cost from annealing, and from
single precision. It shows as eigenvalues of S that lie far above all others. Scaling those down
takes a semidefinite *relief* RRᵀ off C, and so any bound for the eased cost holds for C too.
"""

import math

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import Cost, DenseCost
from smoothsdp.solver.rounding.annealers import MOST_ROWS_FOR_CLUSTERS, annealer_for, value_of

# A penalty is eased until its eigenvalues are the first number of times the one below them, and is
# then raised by the second at a time. Knapsacks and portfolios are solved quickly at such levels.
_LEVEL, _RAISE = 15.0, 3.0
# It must be so far above the rest that easing changes much.
_FAR = 4 * _LEVEL
# Until the largest eigenvalue is this many times the median, the search is quicker without easing.
_BEARABLE = 2500.0


def eased(cost: Cost, relief: Reals) -> Cost:
    return DenseCost(cost.apply(np.eye(cost.n)) - relief @ relief.T)


def with_eased_penalties(
    cost: Cost, Y: Array, best: Reals, generator: np.random.Generator, control: Control
) -> tuple[Reals, Reals | None]:
    """Signs that are no worse, and the most relief under which no signs were seen to beat them."""
    n = cost.n
    if n > MOST_ROWS_FOR_CLUSTERS or control.expired():
        return best, None
    C = cost.apply(np.eye(n))
    sizes, axes = np.linalg.eigh(C - np.diag(((C @ Y) * Y).sum(axis=1) / (Y * Y).sum(axis=1)))
    first = math.isqrt(2 * n) + 1  # Below this lie the zeros that belong to Y.
    is_step = (sizes[first + 1 :] > _FAR * sizes[first:-1]) & (sizes[first:-1] > 1e-9 * sizes[-1])
    if not is_step.any() or sizes[-1] < _BEARABLE * sizes[n // 2]:
        return best, None
    k = first + 1 + int(is_step.argmax())
    share, penalty = _LEVEL * sizes[k - 1] / sizes[k], axes[:, k:] * np.sqrt(sizes[k:])
    while share < 1 / _RAISE and not control.expired():
        relief = math.sqrt(1 - share) * penalty
        found = annealer_for(eased(cost, relief), generator, control).search(best, None)
        best = min(best, found, key=lambda signs: value_of(cost, signs))
        # The axes are not quite the constraints', so signs that meet those get a little relief.
        if value_of(cost, found) <= value_of(cost, best) + 2 * np.sum((best @ relief) ** 2):
            return best, relief
        share *= _RAISE
    return best, None
