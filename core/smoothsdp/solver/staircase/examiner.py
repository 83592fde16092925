"""Decides, after each stretch of descent, whether to prove, to climb or to go on.

A proof can cost more than the whole descent, so it is attempted only when cheap estimates of
λmin(S) say that it will succeed.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from smoothsdp.arrays import Array, Reals, with_columns
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.descent.preconditioners import Preconditioning
from smoothsdp.solver.descent.spectrum import Probe, Span, ritz_pairs
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.point import Point

# Estimates of λmin(S) come from above, so a proof is attempted only when they are within a share of
# the shift that it may use: the first share if a failure would cost more than the descent so far,
# the second for a Y that was rounded to the least rank, and otherwise the third.
_SURE, _ROUNDED, _LIKELY = 0.3, 0.5, 0.7
# The weakest column of Y is here to stay if it has this share of the mean weight, and has not
# halved since the last look.
_LASTING = 0.02
# Curvature counts as the rank's fault only beyond this many times what Y's own span shows.
_EXPLAINED = 3
# What a search outside the span may cost: routinely, a share of the descent or of a proof;
_ROUTINE_OF_DESCENT, _ROUTINE_OF_PROOF = 0.05, 0.1
# and more once a proof has failed, since the next would fail for the same reason.
_AFTERWARDS_OF_DESCENT, _AFTERWARDS_OF_PROOF = 0.2, 0.5
# In a glide, no search costs more than this share of a proof.
_GLIDING_OF_PROOF = 0.1
_LEAST_DEGREE, _MOST_DEGREE = 16, 2000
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

    def __init__(
        self,
        judge: Judge,
        preconditioning: Preconditioning,
        generator: np.random.Generator,
        *,
        new_columns: int,
        caution: float,
    ) -> None:
        """`new_columns` is how many the next floor has more; `caution` ≥ 1 puts off climbing."""
        self._aims, self._certifier, self._control = judge.aims, judge.certifier, judge.control
        self._new_columns, self._caution = new_columns, caution
        self._preconditioning, self._probe = preconditioning, Probe(generator, judge.control)
        self._weakest_share = self._longest_search = math.inf
        self._refuted_value = math.nan
        self._next_attempt = self._next_polish = 0.0
        self.estimate = 0.0
        """The latest estimate of λmin(S), from above."""

    def examine(self, span: Span, work: float, *, stuck: bool, is_gliding: bool = False) -> Outcome:
        """`work` is what this floor has cost so far; `stuck` says that it can descend no more."""
        point, self.estimate = span.point, span.lowest
        shift, proof_work = self._aims.shift(point), self._certifier.work(point)
        target = shift * (_SURE if proof_work > work else _LIKELY)
        # Y looks full on a mesh, whose regions each use a few columns, but different ones. So long
        # searches find nothing, and the factor of a proof finds what a short one misses.
        is_brief = is_gliding and not self._certifier.fails_fast
        self._longest_search = _GLIDING_OF_PROOF * proof_work if is_brief else math.inf
        excess = self._aims.excess_share(point)
        is_ripe = stuck or (self.estimate >= -target and excess <= 1)

        if self._is_span_doubtful(span, is_ripe):
            of_proof = _ROUTINE_OF_PROOF * proof_work if is_ripe else 0.0
            self._search(span, max(_ROUTINE_OF_DESCENT * work, of_proof))
            if not stuck and self._is_blocked(span, shift):
                return self._blocked(span)

        if stuck or (is_ripe and self.estimate >= -target and work >= self._next_attempt):
            if self.estimate >= -shift and (proof := self._certifier.attempt(point, self.estimate)):
                return Proven(point, proof)
            self._next_attempt = work + min(proof_work, work / 2)
            self._explain_failure(span, work, proof_work, shift)
            if stuck or self._is_blocked(span, shift):
                return self._blocked(span)
        missing = max(-self.estimate / (target or 1.0), 2 * excess)
        return Unfinished(max(_OVERSHOOT * missing, _LEAST_GAIN))

    def _is_span_doubtful(self, span: Span, is_ripe: bool) -> bool:
        """A Y that keeps using all its columns shows little of S, and may need more of them."""
        is_full = span.used == span.point.rank
        stays_full = is_full and span.weakest_share > max(_LASTING, self._weakest_share / 2)
        self._weakest_share = span.weakest_share
        if not is_ripe:
            return stays_full and self._new_columns > 0
        has_misled = self._next_attempt > 0
        return has_misled or (is_full and not self._certifier.fails_fast)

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

    def _is_blocked(self, span: Span, shift: float) -> bool:
        """Whether S has negative curvature that the unfinished descent does not explain."""
        point = span.point
        residual = 0.5 * point.gradient_norm / math.sqrt(point.trace)
        if not self._new_columns and span.used == point.rank and residual > shift:
            return False  # On the top floor, finish the descent first.
        explained = self._caution * max(-_EXPLAINED * span.lowest, residual)
        return self._probe.lowest < -max(_LIKELY * shift, explained)

    def _blocked(self, span: Span) -> Blocked:
        return Blocked(span, self._probe.values, self._probe.vectors)

    def _search(self, span: Span, work: float) -> None:
        degree = _LEAST_DEGREE + int(
            min(work, self._longest_search) / (2 * LANES * span.point.cost.work)
        )
        self._probe.filter(span, max(self._new_columns, LANES), min(degree, _MOST_DEGREE))
        self.estimate = self._probe.lowest_with(span)

    def _explain_failure(self, span: Span, work: float, proof_work: float, shift: float) -> None:
        """Find what made a proof fail: by a longer search, or else with a factorization."""
        is_costly = not self._certifier.fails_fast
        of_proof = _AFTERWARDS_OF_PROOF * proof_work if is_costly else 0.0
        self._search(span, max(_AFTERWARDS_OF_DESCENT * work, of_proof))
        if is_costly and self.estimate >= -_LIKELY * shift:
            proof = self._certifier.settle(span.point, -4 * shift, tight=False)
            if proof.solve:
                self._probe.invert(span, max(self._new_columns, LANES), proof.solve)
                self.estimate = self._probe.lowest_with(span)
