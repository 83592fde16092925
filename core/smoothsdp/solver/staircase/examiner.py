"""Decides, after each stretch of descent, whether to prove, to climb or to go on.

A proof can cost more than the whole descent, so it is attempted only when cheap estimates of
λmin(S) say that it will succeed.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

from smoothsdp.arrays import Array, Reals, with_columns
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.descent.preconditioners import Preconditioning
from smoothsdp.solver.descent.spectrum import Span, ritz_pairs
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.point import Point
from smoothsdp.solver.staircase.lookout import Lookout

# Estimates of λmin(S) come from above, so a proof is attempted only when they are within a share of
# the shift that it may use: the first share if a failure would cost more than the descent so far,
# the second for a Y that was rounded to the least rank, and otherwise the third.
_SURE, _ROUNDED, _LIKELY = 0.3, 0.5, 0.7
# The next stretch of descent aims this much beyond what is missing, and gains at least the second.
_OVERSHOOT, _LEAST_GAIN = 1.5, 2.0
# Y is rounded to the least rank once so many of its columns hold this share of its weight,
_DOMINANT = 0.6
# and that point is kept unless it gives away more than this share of the gap.
_NO_WORSE = 1e-2


@dataclass(frozen=True)
class Proven:
    point: Point
    proof: Proof


@dataclass(frozen=True)
class Blocked:
    """No descent at this rank will do. These are the lowest eigenpairs outside the span of Y."""

    span: Span
    values: Reals
    vectors: Array

    @property
    def lowest(self) -> float:
        return float(self.values.min(initial=0.0))


@dataclass(frozen=True)
class Unfinished:
    shortfall: float
    """The factor by which the gap has yet to shrink."""


Outcome: TypeAlias = Proven | Blocked | Unfinished


class Examiner:
    """The examiner of one floor."""

    def __init__(self, judge: Judge, preconditioning: Preconditioning, lookout: Lookout) -> None:
        self._aims, self._certifier, self._control = judge.aims, judge.certifier, judge.control
        self._preconditioning, self._lookout = preconditioning, lookout
        self._weakest_share = math.inf
        self._refuted_value = math.nan
        self._next_attempt = self._next_polish = 0.0
        self.estimate = 0.0
        """The latest estimate of λmin(S), from above."""

    def examine(self, span: Span, work: float, *, stuck: bool) -> Outcome:
        """`work` is what this floor has cost so far; `stuck` says that it can descend no more."""
        point, lookout = span.point, self._lookout
        self.estimate = span.likely_lowest if lookout.gauges(span) and not stuck else span.lowest
        shift, proof_work = self._aims.shift(point), self._certifier.work(point)
        target = shift * (_SURE if proof_work > work else _LIKELY)
        excess = self._aims.excess_share(point)
        is_ripe = stuck or (self.estimate >= -target and excess <= 1)

        if self._is_span_doubtful(span, is_ripe):
            self.estimate = lookout.look(span, work, before_proof=is_ripe, stuck=stuck)
            if not stuck and lookout.is_blocked(span):
                return Blocked(span, lookout.probe.values, lookout.probe.vectors)

        if stuck or (is_ripe and self.estimate >= -target and work >= self._next_attempt):
            if self.estimate >= -shift and (proof := self._certifier.attempt(point, self.estimate)):
                return Proven(point, proof)
            self._next_attempt = work + min(proof_work, work / 2)
            self.estimate = lookout.explain_failure(span, work, stuck=stuck)
            if stuck or lookout.is_blocked(span):
                return Blocked(span, lookout.probe.values, lookout.probe.vectors)
        missing = max(-self.estimate / (target or 1.0), 2 * excess)
        return Unfinished(max(_OVERSHOOT * missing, _LEAST_GAIN))

    def _is_span_doubtful(self, span: Span, is_ripe: bool) -> bool:
        """A Y that keeps using all its columns shows little of S, and may need more of them."""
        # The weakest column is here to stay if it has not halved since the last look.
        stays_full = span.is_crowded and span.weakest_share > self._weakest_share / 2
        self._weakest_share = span.weakest_share
        if not is_ripe:
            return stays_full and self._lookout.new_columns > 0
        has_misled = self._next_attempt > 0
        return has_misled or (span.is_full and not self._certifier.fails_fast)

    def try_least_rank(self, span: Span, work: float) -> Proven | None:
        """Where the relaxation is tight, Y rounds to its solution long before it gets there."""
        point, manifold, least = span.point, span.point.manifold, span.point.manifold.least_rank
        is_dominant = span.weights[:least].sum() >= _DOMINANT * span.weights.sum()
        if point.rank == least or not is_dominant or not manifold.is_structured:
            return None
        if not manifold.has_signs and (span.used <= least or work < self._next_polish):
            return None
        Y = manifold.restore(point.Y @ span.axes[:, :least])
        if not manifold.has_signs:  # Unlike signs, these must descend the rest of the way.
            self._next_polish = 2 * work
            # The polish may take about as long as half the descent so far.
            products = 10 + work / (8 * point.rank * point.cost.work)
            polish = TrustRegions(self._preconditioning, self._control)
            Y = polish.descend(point.moved_to(Y), products).Y
        rounded = point.moved_to(with_columns(Y, point.rank))
        shift = self._aims.shift(rounded)
        is_worse = rounded.value > point.value + _NO_WORSE * shift * point.trace
        if is_worse or rounded.value == self._refuted_value:
            return None
        self._refuted_value = rounded.value
        lowest = min(float(ritz_pairs(point.Y, rounded.slack.apply(point.Y))[0][0]), 0.0)
        is_ripe = lowest >= -_ROUNDED * shift and self._aims.excess_share(rounded) <= 1
        proof = self._certifier.attempt(rounded, lowest) if is_ripe else None
        return Proven(rounded, proof) if proof else None
