"""Runs the splitting, steers its penalty, and brings what it finds before the judge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from smoothsdp.arrays import Reals
from smoothsdp.options import SolverOptions
from smoothsdp.solver.candidate import Candidate
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.judge.hearing import Hearing
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.spectral.splitting import Splitting
from smoothsdp.solver.spectral.walk import Walk

# A stretch between two hearings has at least so many steps, and this share of all before it.
_LEAST_STRETCH, _STRETCH_SHARE = 20, 0.05
# An excursion changes the penalty by this factor a stretch, for at most so many stretches each way.
_LEAP, _MOST_LEAPS = 6.0, 5
# One is made when the gap shrinks slowly within the first factor of its aim, or when it is within
# the second and the violation lags behind.
_NEAR, _ALL_BUT = 1e3, 5.0
# Between two of them lie at least so many steps, and this share of all.
_LEAST_BETWEEN, _BETWEEN = 100, 0.25
# An excursion has done its job when λmin(S), or the gain, takes only this share of the gap.
_FOR_DEFICIT, _FOR_GAIN = 0.4, 0.15
# A margin of S takes this share of the gap. Multipliers then shrink by the second share, which
# gives the slack variables a margin too.
_FOR_MARGIN, _INSIDE = 0.4, 1e-12
# The solve has stalled when this many times the steps, and so many more, have not halved its error.
_PATIENCE, _LEAST_PATIENCE = 3, 1000


def solve_spectral(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, splitting: Splitting
) -> Solution:
    return _Run(sdp, options, control, splitting).solve(start)


@dataclass(frozen=True)
class _Dual:
    multipliers: Reals
    lowest: float
    value: float

    def merit(self, trace: float) -> tuple[bool, float]:
        return self.lowest > 0, self.value + trace * min(self.lowest, 0.0)


@dataclass(frozen=True)
class _Errors:
    """Each is a multiple of what the judge allows."""

    violation: float
    gain: float
    deficit: float
    """What λmin(S) takes from the bound."""
    gap: float

    def call_for_excursion(self, progress: float) -> bool:
        """A stretch of plain steps would divide the errors by e to the power `progress`."""
        needed = math.log(max(self.gap, 1))
        leaps = min(1 + 2 * needed, 2 * _MOST_LEAPS)
        is_slow = self.gap <= _NEAR and needed > leaps * progress
        return is_slow or (self.gap <= _ALL_BUT and self.violation > _LEAP * self.gap)

    def has_good_dual(self) -> bool:
        return self.deficit <= _FOR_DEFICIT

    def has_good_X(self) -> bool:
        return self.violation <= 1 and self.gain <= _FOR_GAIN


class _Run:
    def __init__(
        self, sdp: Sdp, options: SolverOptions, control: Control, splitting: Splitting
    ) -> None:
        self._hearing = hearing = Hearing(sdp, options, control, "spectral")
        self._manifold = sdp.manifold
        self._program, self._walk = splitting.program, Walk(splitting, hearing.control)
        self._best_dual: _Dual | None = None
        self._solution: Solution | None = None
        self._nearest: tuple[Candidate, float] | None = None
        self._least_shortfall, self._margin_until = math.inf, math.inf
        has_cost = bool(sdp.cost.norm_bound) or sdp.manifold.has_squares
        self._seeks_margin = has_cost and not hearing.judge.has_trace_bound

    def solve(self, start: Iterate | None) -> Solution:
        walk, hearing, record, halved_at = self._walk, self._hearing, math.inf, 0
        walk.begin(start, self._manifold.constraints().unit)
        for _ in self._stretches():
            if self._least_shortfall < record / 2:
                record, halved_at = self._least_shortfall, walk.count
            is_stalled = walk.count > _PATIENCE * halved_at + _LEAST_PATIENCE
            if self._solution or is_stalled or walk.has_ended:
                break
        if not self._solution and self._nearest:
            self._solution = hearing.propose(*self._nearest)
        return hearing.closed(self._solution or hearing.best(), "spectral", walk.count)

    def _stretches(self) -> Iterator[None]:
        """Each ends in a hearing, which comes early if the residual suggests that it will pass."""
        walk, aim, returned_at = self._walk, 0.0, 0
        while True:
            began, before, steps = walk.count, walk.step.residual, self._stretch
            walk.advance(2 * steps, aim, is_balanced=True)
            errors = self._hear()
            yield
            aim = walk.step.residual / max(errors.violation, errors.gap, 2)
            pace = math.log(before / walk.step.residual) / max(walk.count - began, 1)
            is_due = walk.count - returned_at >= max(_BETWEEN * walk.count, _LEAST_BETWEEN)
            if is_due and errors.call_for_excursion(pace * steps):
                yield from self._excursions(errors)
                aim, returned_at = 0.0, walk.count

    def _excursions(self, errors: _Errors) -> Iterator[None]:
        """A low penalty soon makes the multipliers feasible, and a high one X.

        Each spoils the other side, but the judge may have the best of both. Where the solution is
        degenerate, that takes a fraction of the steps that any one penalty needs.
        """
        walk, steps, penalty = self._walk, self._stretch, self._walk.penalty
        for factor, is_mended in ((1 / _LEAP, _Errors.has_good_dual), (_LEAP, _Errors.has_good_X)):
            latest = errors
            for leap in range(1, _MOST_LEAPS + 1):
                if is_mended(latest):
                    break
                walk.set_penalty(penalty * factor**leap)
                walk.advance(steps)
                latest = self._hear()
                yield
        walk.set_penalty(penalty)
        walk.advance(steps)  # Until this has settled, the residuals say nothing about the penalty.

    @property
    def _stretch(self) -> int:
        return max(_LEAST_STRETCH, int(_STRETCH_SHARE * self._walk.count))

    def _hear(self) -> _Errors:
        """Proposes the latest X with the best multipliers so far. The errors are the latest's."""
        hearing, program, walk = self._hearing, self._program, self._walk
        own = walk.multipliers() * (1 - _INSIDE * self._seeks_margin)
        lowest, multipliers = program.cone.lowest(program.slack(own)), own / program.sizes
        lowest = lowest if self._seeks_margin else min(lowest, 0.0)
        point, aims = hearing.point(program.factor(walk.step.z), multipliers), hearing.judge.aims
        reach = point.trace if self._seeks_margin else aims.reach(point)
        deficit, allowed = max(-lowest, 0.0) * reach, aims.gap(point) or 1e-300
        gap = point.excess + point.gain + deficit
        violation = hearing.judge.violation(point) / aims.violation(point)
        errors = _Errors(violation, point.gain / allowed, deficit / allowed, gap / allowed)
        hearing.keep(Iterate(point.Y, multipliers, walk.penalty))
        relative_gap = gap and gap / (abs(point.value) + gap)
        hearing.report(point.rank, point.value, relative_gap, point.gradient_norm)

        dual = _Dual(multipliers, lowest, float(self._manifold.dual_terms(multipliers).sum()))
        self._propose(point, lowest, max(errors.violation, errors.gap))
        if not (best := self._best_dual) or dual.merit(reach) >= best.merit(reach):
            self._best_dual = dual
        elif not self._solution and (best.lowest > 0 or not self._seeks_margin):
            paired = hearing.point(point.Y, best.multipliers)
            self._propose(paired, best.lowest, hearing.shortfall(paired, best.lowest))
        if self._seeks_margin and not self._solution:
            self._steer_margin(errors, _FOR_MARGIN * allowed / reach)
        return errors

    def _steer_margin(self, errors: _Errors, wanted: float) -> None:
        """With no limit on the trace, only an S that is positive definite proves a bound."""
        walk = self._walk
        if max(errors.gap, errors.violation) <= _ALL_BUT:
            self._margin_until = min(self._margin_until, 2 * walk.count + _LEAST_BETWEEN)
        if walk.count > self._margin_until:  # There seems to be no such S.
            self._seeks_margin = False
            walk.keep_margin(0.0)
        elif errors.gap <= _NEAR:
            walk.keep_margin(wanted)

    def _propose(self, point: Candidate, lowest: float, shortfall: float) -> None:
        """A point that still lacks its margin would only set off a search for a trace bound."""
        if shortfall <= self._least_shortfall:
            self._nearest, self._least_shortfall = (point, lowest), shortfall
        if lowest > 0 or not self._seeks_margin:
            self._solution = self._hearing.propose(point, lowest)
