"""The sizes that residuals are compared with. Each comes from the residual's own terms."""

from functools import cache
from typing import NamedTuple

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.judge.status import MET, RESOLUTION, Precision
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.sdp import Sdp

# Beside its right-hand side, a constraint's terms count for this share.
_TERMS_SHARE = 0.1
# Natural lengths are estimates: the solutions of SDPLIB's trusses are this many times as long.
_LEEWAY = 30.0
# Where b_i is 0, a row counts for at most this many times the length that it has room for. Then no
# violation passes that is above a hundredth of the terms that share its scale.
_STRETCH = 100.0


def violation(
    cost: Cost,
    constraints: ConstraintSet,
    violations: Reals,
    lengths: Reals,
    natural: Reals | float,
) -> float:
    """The largest violation, each over the size of its own constraint at rows of these lengths.

    That size is |b_i| and a share of the terms. No row counts for far more than its natural length,
    so that a diverging Y hides nothing. Where b_i is 0 the terms may all vanish with the violation.
    A short row then counts at its natural length, unless Y shows that this estimate is too high.
    """
    natural, b = np.broadcast_to(natural, lengths.shape), constraints.b
    lengths = np.minimum(lengths, _LEEWAY * natural)
    sizes = abs(b) + _TERMS_SHARE * constraints.norms_between(lengths, lengths)
    if not b.all():
        room = _room(cost, constraints, sizes / _TERMS_SHARE, lengths)
        longer = np.maximum(lengths, np.minimum(natural, _STRETCH * room))
        sizes = np.where(b, sizes, constraints.norms_between(longer, longer))
    return float((abs(violations) / np.maximum(sizes, 1e-300)).max())


def _room(cost: Cost, constraints: ConstraintSet, sizes: Reals, lengths: Reals) -> Reals:
    """How long each row can be before its diagonal entry outweighs a constraint, or the cost."""
    A, of_cost = constraints.entries, abs(cost.diagonal())
    on = (A.row == A.col) & (A.data != 0)
    # Each weight is an entry over the size of its sum, which may be 0.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights = np.where(of_cost, of_cost / (lengths @ cost.row_terms(lengths)), 0)
        np.maximum.at(weights, A.row[on], abs(A.data[on]) / sizes[A.owner[on]])
        terms = abs(constraints.factor) ** 2 * abs(constraints.weights)
        of_terms = np.where(terms, terms / sizes[constraints.owner], 0).max(axis=1, initial=0)
        room: Reals = np.maximum(weights, of_terms) ** -0.5
    return room


def extent(sdp: Sdp, trace: float) -> float:
    """The trace that Y has or, if Y is 0, that of its natural lengths."""
    return trace if trace > 1e-100 else float(np.mean(np.square(sdp.units.lengths))) * sdp.cost.n


def resolution(sdp: Sdp, trace: float) -> float:
    """In the user's terms, for a Y of this trace. An error in C counts as far as it is roundoff."""
    share = RESOLUTION * extent(sdp, trace) * abs(sdp.factor)
    return share * sdp.cost.norm + 4 * min(sdp.error, share * sdp.cost.norm_bound)


class Squares(NamedTuple):
    """What double precision can show of the squares in a cost."""

    resolution: float = 0.0
    """In the user's terms. If they are all there is and each is met, that is their whole value."""
    are_met: bool = False


def squares(sdp: Sdp, values: Reals, lengths: Reals) -> Squares:
    """Where 𝒜(X) has these values. Each square is measured by its own terms."""
    given = sdp.manifold.constraints()
    soft, misses = given.are_soft, (values - given.b) * given.are_soft
    if not sdp.cost.norm_bound:
        if violation(sdp.cost, given, misses, lengths, sdp.units.lengths) <= MET:
            return Squares(2 * abs(sdp.factor) * given.squares(values), are_met=True)
    sizes = abs(given.b) + given.norms_between(lengths, lengths)
    noise = RESOLUTION * float(((abs(misses) * sizes)[soft] / given.softness[soft]).sum())
    return Squares(abs(sdp.factor) * noise)


def precision(sdp: Sdp, lengths: Reals, of_squares: Squares | None = None) -> Precision:
    cost, entries, of_squares = sdp.cost, sdp.cost.explicit(), of_squares or Squares()
    stored: Array = entries if isinstance(entries, np.ndarray) else entries.data
    sizes = np.r_[abs(stored).ravel(), abs(cost.factor) ** 2 @ abs(cost.weights)]
    small = float(np.quantile(sizes[sizes > 0], 0.25)) if sizes.any() else 0.0

    @cache
    def finest() -> float:
        steps = np.diff(np.unique(np.r_[0, sizes])) if sdp.manifold.has_signs else sizes[:0]
        return abs(sdp.factor) * float(np.quantile(steps, 0.25)) if len(steps) else np.inf

    return Precision(
        resolution(sdp, float(lengths @ lengths)) + of_squares.resolution,
        abs(sdp.factor) * float(lengths @ cost.row_terms(lengths)),
        abs(sdp.factor) * small * float(np.mean(np.square(sdp.units.lengths))),
        of_squares.are_met,
        finest,
    )


def weakest_row(cost: Cost, constraints: ConstraintSet, multipliers: Reals) -> float:
    """The least sum of the terms in a row of S.

    Multipliers that should be 0 are only small, so no row counts for less than the least of C's.
    """
    of_cost = cost.row_bounds
    terms = of_cost + constraints.row_terms(multipliers, np.ones(cost.n))
    least = of_cost if of_cost.any() or not constraints.has_squares else terms
    return max(float(terms.min()), float(least[least > 0].min())) if least.any() else np.inf
