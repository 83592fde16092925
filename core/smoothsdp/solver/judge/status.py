"""What each status promises, as docs/certificate.md states it. Nothing else names a status.

All that is here works on numbers that the judge, or `verify`, has measured.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from smoothsdp.result import Status

# What double precision can resolve of a sum, as a share of its terms: a thousand units of roundoff.
RESOLUTION = 1e-13
# A violation can hide a change in the optimum, so it has to be well below the tolerance.
_VIOLATION_SHARE, _MOST_VIOLATION = 0.1, 1e-6
# Without a bound, S may be negative by no more than this share of the terms of its weakest row.
FLATNESS = 1e-5
# A value counts as 0 only if it is below the first share of its own terms, and its gap below the
# second share of the small entries of C.
_CANCELLED, _UNNOTICED = RESOLUTION / 10, 1e-6
# Under a huge penalty all entries are large, and only their differences tell answers apart. So an
# answer of value 0 needs a gap below this share of those too.
_UNTOLD = 1e-3
# A square counts as 0 if its residual is below this share of its terms: the root of the above.
MET = 1e-7
# A gap above this share of the value has lost digits that matter.
BLURRED = 1e-9
# A ray that is not exact must become so when the data changes by this share of itself,
RAY_ERROR = 1e-11
# and one for `infeasible` must rule out every X up to this many times the natural size.
FAR = 1e8
# Along a ray for `unbounded`, the cost falls by this many times what its error could gain.
_CLEAR_FALL = 100


@dataclass(frozen=True)
class Precision:
    """What double precision can show of the objective, in the user's terms."""

    resolution: float
    """RESOLUTION·tr X·‖C‖∞, in canonical units, for the X that was found."""
    terms: float
    """What ⟨C,X⟩ would be if nothing cancelled in it."""
    small_entry: float
    """The lower quartile of the entries of C, each times the natural size of its entry of X."""
    are_squares_met: bool = False
    """Whether the cost is only squares, each of which is 0 to the share MET of its own terms."""
    finest: Callable[[], float] = lambda: math.inf
    """For a problem over signs, the lower quartile of the steps between the entries' sizes."""

    def is_zero(self, value: float, gap: float) -> bool:
        """Whether the value is only what roundoff leaves of its terms, and the gap as slight."""
        is_slight = gap <= min(self.resolution, _UNNOTICED * self.small_entry)
        return self.are_squares_met or (is_slight and abs(value) <= _CANCELLED * self.terms)

    def slight_gap(self, value: float) -> float:
        """A gap within which an answer of this value is best because it is 0; or else 0."""
        gap = min(self.resolution, _UNNOTICED * self.small_entry)
        return min(gap, _UNTOLD * self.finest()) if self.is_zero(value, gap) else 0.0

    def unseen(self, gap: "Gap") -> float:
        """The resolution for `converged`, which shows no gap, and so must not hide a wide one."""
        is_zero = self.is_zero(gap.objective, gap.width)
        return self.resolution if is_zero else min(self.resolution, BLURRED * gap.size)


@dataclass(frozen=True)
class Gap:
    objective: float
    bound: float
    gain: float = 0.0
    """About how far the objective may lie beyond the optimum, since Y is not quite feasible."""

    @property
    def width(self) -> float:
        return abs(self.objective - self.bound) + self.gain

    @property
    def size(self) -> float:
        return max(abs(self.objective), abs(self.bound))

    @property
    def relative(self) -> float:
        return self.width and self.width / self.size

    def is_within(self, tolerance: float, resolution: float = 0.0) -> bool:
        return self.width <= tolerance * self.size + resolution < math.inf


@dataclass(frozen=True)
class Findings:
    """What was measured of a Y and its multipliers."""

    violation: float
    """The largest share by which Y misses a constraint."""
    proven: Gap | None
    """To the bound, if there is one."""
    nearby: Gap | None
    """To a bound on the X whose trace is no larger than Y's. None on a manifold that is known."""
    slope: float
    """−λmin(S) over the terms of the weakest row of S."""
    resolution: float
    unseen: float = 0.0
    """`Precision.unseen` for the nearby gap."""


def allowed_violation(tolerance: float) -> float:
    return max(min(_VIOLATION_SHARE * tolerance, _MOST_VIOLATION), RESOLUTION)


def solved(found: Findings, tolerance: float) -> Status | None:
    """`optimal`, `converged`, or None if the findings earn neither."""
    if not found.violation <= allowed_violation(tolerance):
        return None
    if found.proven and found.proven.is_within(tolerance, found.resolution):
        return Status.OPTIMAL
    is_flat = found.slope <= max(FLATNESS, tolerance)
    if found.nearby and found.nearby.is_within(tolerance, found.unseen) and is_flat:
        return Status.CONVERGED
    return None


def is_precision_limited(gap: Gap, tolerance: float, precision: Precision) -> bool:
    """Whether only the resolution lets the gap of a solved point pass, and its value is not 0."""
    return not gap.is_within(tolerance) and not precision.is_zero(gap.objective, gap.width)


def infeasible(error: float, reach: float, trace_excluded: float, stated: float) -> Status | None:
    """For a ray that is `error` from exact, and rules out `reach` times the natural size of X.

    In the user's units it rules out the traces below `trace_excluded`, and `stated` is the trace
    bound, given or derived, or 0.
    """
    is_shown = error <= RAY_ERROR and reach >= FAR and trace_excluded > stated
    return Status.INFEASIBLE if is_shown else None


def unbounded(error: float, fall: float, is_feasible: bool, is_bounded: bool) -> Status | None:
    """For a ray that is `error` from exact, along which the cost falls by `fall` of its terms.

    Where constraints are not smooth, an error can gain its square root, so the fall must be far
    more than that.
    """
    is_shown = error <= RAY_ERROR and fall > _CLEAR_FALL * math.sqrt(max(error, RESOLUTION**2))
    return Status.UNBOUNDED if is_shown and is_feasible and not is_bounded else None


def unfinished(lacks_time: bool, lacks_rank: bool) -> Status:
    """These claim nothing but why the solve ended."""
    return Status.TIME_LIMIT if lacks_time else Status.RANK_LIMIT if lacks_rank else Status.STALLED


def is_best(gap: Gap, tolerance: float, is_whole: bool, precision: Precision) -> bool:
    """`rounding.is_optimal`, for the gap from the answer's value to the bound."""
    if is_exactly_best(gap, is_whole) or gap.is_within(tolerance):
        return True
    return not is_whole and (
        precision.are_squares_met or gap.width <= precision.slight_gap(gap.objective)
    )


def is_exactly_best(gap: Gap, is_whole: bool) -> bool:
    """`rounding.is_exact`: no other value lies between the answer's and the bound."""
    return gap.width < 1 if is_whole else gap.width == 0
