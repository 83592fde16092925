"""Finds constraints that were written into a cost as large penalties, and eases them.

A penalty that is far larger than it need be hides the rest of the cost from annealing, and from
single precision. It shows as eigenvalues of S that lie far above all others. Scaling those down
takes a semidefinite *relief* RRᵀ off C, and so any bound for the eased cost holds for C too.
"""

import math
from functools import partial

import numpy as np

from smoothsdp.arrays import Reals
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
# Each flip of a pair looks at all pairs. These limits keep that to 100 MB and about half a second.
_MOST_ROWS_FOR_PAIRS, _MOST_PAIRS = 1500, 100_000_000


def eased(cost: Cost, relief: Reals) -> Cost:
    return DenseCost(cost.apply(np.eye(cost.n)) - relief @ relief.T)


def with_eased_penalties(
    cost: Cost,
    multipliers: Reals,
    best: Reals,
    generator: np.random.Generator,
    control: Control,
    *,
    wants_relief: bool,
) -> tuple[Reals, Reals | None]:
    """Signs that are no worse, and the most relief under which no signs were seen to beat them.

    Unless that relief is wanted, the search ends sooner, once two penalties in a row lead to the
    best signs.
    """
    n = cost.n
    if n > MOST_ROWS_FOR_CLUSTERS:
        return best, None
    C = cost.apply(np.eye(n))
    sizes, axes = np.linalg.eigh(C - np.diag(multipliers))
    first = math.isqrt(2 * n) + 1  # Below this lie the zeros that belong to Y.
    is_step = (sizes[first + 1 :] > _FAR * sizes[first:-1]) & (sizes[first:-1] > 1e-9 * sizes[-1])
    if not is_step.any() or sizes[-1] < _BEARABLE * sizes[n // 2]:
        return best, None
    k = first + 1 + int(is_step.argmax())
    share, penalty = _LEVEL * sizes[k - 1] / sizes[k], axes[:, k:] * np.sqrt(sizes[k:])
    previous = math.inf
    while share < 1 / _RAISE and not control.expired():
        relief = math.sqrt(1 - share) * penalty
        found = annealer_for(eased(cost, relief), generator, control).search(best, None)
        best = min(best, repaired := mended(cost, found, control), key=partial(value_of, cost))
        # The axes are not quite the constraints', so signs that meet those get a little relief.
        if value_of(cost, found) <= value_of(cost, best) + 2 * np.sum((best @ relief) ** 2):
            return best, relief
        value = value_of(cost, repaired)
        if not wants_relief and previous <= value <= value_of(cost, best):
            return best, relief
        share, previous = _RAISE * share, value
    return best, None


def mended(cost: Cost, signs: Reals, control: Control) -> Reals:
    """After the best flips of one sign or two. Under a penalty, most gains take two at once."""
    if cost.n > (_MOST_ROWS_FOR_PAIRS if isinstance(cost, DenseCost) else MOST_ROWS_FOR_CLUSTERS):
        return signs
    C = cost.explicit() if isinstance(cost, DenseCost) else cost.apply(np.eye(cost.n))
    signs = signs.copy()
    for _ in range(min(len(signs), _MOST_PAIRS // C.size)):
        terms = C * np.outer(signs, signs)
        np.fill_diagonal(terms, 0)
        gains = terms.sum(axis=1)
        pairs = np.add.outer(gains, gains) - 2 * terms
        np.fill_diagonal(pairs, gains)
        chosen = np.unravel_index(pairs.argmax(), pairs.shape)
        if pairs[chosen] <= 0 or control.expired():
            break
        signs[np.unique(chosen)] *= -1
    return signs
