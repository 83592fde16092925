"""Looks outside the span of Y for negative eigenvalues of S, in the way that costs least.

The usual way is a Chebyshev filter. Where a factor of S is as cheap, as on a mesh, the factor takes
its place. Where nothing can be factored and sweeps will find the eigenvectors, Lanczos *gauges* the
least eigenvalue alone.
"""

import math

import numpy as np

from smoothsdp.solver.descent.spectrum import Probe, Span
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg.costs import DenseCost
from smoothsdp.solver.point import Point
from smoothsdp.solver.staircase.ranks import blocked_curvature

# Curvature counts as the rank's fault only beyond this many times what Y's own span shows,
_EXPLAINED = 3
# and beyond this share of the shift that a proof may use.
_HARMLESS = 0.7
# What a search may cost: routinely, a share of the descent or of a proof;
_ROUTINE_OF_DESCENT, _ROUTINE_OF_PROOF = 0.05, 0.1
# and more once a proof has failed, since the next would fail for the same reason.
_AFTERWARDS_OF_DESCENT, _AFTERWARDS_OF_PROOF = 0.2, 0.5
# So many steps of Lanczos, over √ε, come within ε/2 of the edge of a semicircle of radius 1. Each
# costs the second number of products, and routinely they get the third share of the descent.
_GAUGE_STEPS, _GAUGE_PRODUCTS, _GAUGE_OF_DESCENT = math.pi, 5, 0.25
# However short it is, a filter costs so many products, and so many nanoseconds for each entry of Y.
_FILTER_PRODUCTS, _FILTER_AN_ENTRY = 300, 20
# A search with a factor takes so many for each entry of Y, as measured on triangulations.
_INVERSION_AN_ENTRY = 400
_LEAST_DEGREE, _MOST_DEGREE = 16, 2000


class Lookout:
    """That of one floor. A look returns its estimate of λmin(S), and leaves the rest in `probe`."""

    def __init__(
        self,
        judge: Judge,
        generator: np.random.Generator,
        *,
        has_sweeps: bool,
        new_columns: int,
        caution: float,
    ) -> None:
        """`new_columns` is how many the next floor has more; `caution` ≥ 1 puts off climbing."""
        self._aims, self._certifier = judge.aims, judge.certifier
        self._has_sweeps, self.new_columns, self._caution = has_sweeps, new_columns, caution
        self._width, self._last_factor = max(new_columns, LANES), 0.0
        self.probe = Probe(generator, judge.control)

    def gauges(self, span: Span) -> bool:
        can_leap = self._has_sweeps and span.is_full and self.new_columns > 0
        return can_leap and self._certifier.fails_fast

    def look(self, span: Span, work: float, *, before_proof: bool, stuck: bool) -> float:
        """`work` is what this floor has cost so far; `stuck` says that it can descend no more."""
        self.probe.values, proof_work = np.zeros(0), self._certifier.work(span.point)
        if self.gauges(span) and not stuck:
            return self._gauge(span, _GAUGE_OF_DESCENT * work)
        if not self._factors_cheaply(span.point):
            of_proof = _ROUTINE_OF_PROOF * proof_work * before_proof
            return self._filter(span, max(_ROUTINE_OF_DESCENT * work, of_proof))
        if before_proof or proof_work > _ROUTINE_OF_DESCENT * (work - self._last_factor):
            return span.lowest
        self._last_factor, allowed = work, self._explained(span)
        is_harmless = self._certifier.is_above(span.point, -allowed)
        return span.lowest if is_harmless else self._invert(span, allowed)

    def explain_failure(self, span: Span, work: float, *, stuck: bool) -> float:
        """Find what made a proof fail: by a longer search, or else with a factorization."""
        self.probe.values, shift = np.zeros(0), self._aims.shift(span.point)
        if self.gauges(span) and not stuck:
            return self._gauge(span, math.inf)
        if not self._factors_cheaply(span.point):
            is_costly = not self._certifier.fails_fast
            of_proof = _AFTERWARDS_OF_PROOF * self._certifier.work(span.point) * is_costly
            estimate = self._filter(span, max(_AFTERWARDS_OF_DESCENT * work, of_proof))
            if not is_costly or estimate < -_HARMLESS * shift:
                return estimate
        elif self._has_sweeps and not stuck and work < _INVERSION_AN_ENTRY * span.point.Y.size:
            return -2 * shift  # So early on, more sweeps cost less than a search with the factor.
        return self._invert(span, shift)

    def is_blocked(self, span: Span) -> bool:
        """Whether the last look found curvature that the unfinished descent does not explain."""
        if not self.new_columns and span.is_full and span.residual > self._aims.shift(span.point):
            return False  # On the top floor, finish the descent first.
        return self.probe.lowest < -self._explained(span)

    def _explained(self, span: Span) -> float:
        unfinished = max(-_EXPLAINED * span.lowest, span.residual)
        return max(_HARMLESS * self._aims.shift(span.point), self._caution * unfinished)

    def _factors_cheaply(self, point: Point) -> bool:
        if self._certifier.fails_fast or isinstance(point.cost, DenseCost):
            return False  # A dense product with many columns is far quicker than its work says.
        shortest = _FILTER_PRODUCTS * point.cost.work + _FILTER_AN_ENTRY * point.Y.size
        return self._certifier.work(point) <= 2 * shortest

    def _gauge(self, span: Span, work: float) -> float:
        point = span.point
        sought = self._explained(span) / float(point.row_curvature.mean())
        steps = _GAUGE_STEPS / math.sqrt(max(sought, 1e-30))
        is_plausible = sought < blocked_curvature(point.rank)
        if is_plausible and steps * _GAUGE_PRODUCTS * point.cost.work <= work:
            self.probe.gauge(point, min(max(math.ceil(steps), _LEAST_DEGREE), _MOST_DEGREE))
        return min(span.likely_lowest, self.probe.lowest)

    def _filter(self, span: Span, work: float) -> float:
        degree = _LEAST_DEGREE + int(work / (2 * LANES * span.point.cost.work))
        self.probe.filter(span, self._width, min(degree, _MOST_DEGREE))
        return self.probe.lowest_with(span)

    def _invert(self, span: Span, failed: float) -> float:
        """Search with a factor of S, which was not definite with a shift of `failed`."""
        if solve := self._certifier.settle(span.point, -4 * failed, tight=False).solve:
            self.probe.invert(span, self._width, solve)
        return self.probe.lowest_with(span)
