"""Decides, after each stretch of descent, whether to prove, to climb or to go on.

A proof can cost more than the whole descent, so it is attempted only when cheap estimates of
λmin(S) say that it will succeed.
"""

import math
from dataclasses import dataclass

import numpy as np

from smoothsdp.arrays import Array, Reals, with_columns
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.point import Point
from smoothsdp.solver.preconditioners import Preconditioning
from smoothsdp.solver.spectrum import Probe, Span, ritz_pairs
from smoothsdp.solver.trust_regions import TrustRegions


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


@dataclass(frozen=True)
class Unfinished:
    shortfall: float
    """The factor by which the gap has yet to shrink."""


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
        self._weakest_share = math.inf
        self._refuted_value = math.nan
        self._next_attempt = self._next_polish = 0.0
        self.estimate = 0.0
        """The latest estimate of λmin(S), from above."""

    def examine(self, span: Span, work: float, *, stuck: bool) -> Proven | Blocked | Unfinished:
        """`work` is what this floor has cost so far; `stuck` says that it can descend no more."""
        point = span.point
        shift, proof_work = self._aims.shift(point), self._certifier.work(point)
        # Where a failed proof would cost more than the descent so far, make surer of it.
        fails_fast = self._certifier.fails_fast
        target = shift * (0.3 if proof_work > work else 0.7)
        self.estimate = span.lowest
        excess = self._aims.excess_share(point)
        is_ripe = stuck or (self.estimate >= -target and excess <= 1)

        # A Y that keeps using all its columns shows little of S, and may need more of them.
        is_full = span.used == point.rank
        stays_full = is_full and span.weakest_share > max(0.02, 0.5 * self._weakest_share)
        self._weakest_share = span.weakest_share
        is_doubtful = (stays_full and self._new_columns) or (is_ripe and is_full)
        if (is_doubtful and not (is_ripe and fails_fast)) or (is_ripe and self._next_attempt):
            self._search(span, max(0.05 * work, 0.1 * proof_work * is_ripe))
            if not stuck and self._is_blocked(span, shift):
                return self._blocked(span)

        if stuck or (is_ripe and self.estimate >= -target and work >= self._next_attempt):
            if self.estimate >= -shift and (proof := self._certifier.attempt(point, self.estimate)):
                return Proven(point, proof)
            self._next_attempt = work + min(proof_work, work / 2)
            if fails_fast:
                self._search(span, 0.2 * work)
            else:
                self._search_thoroughly(span, max(0.2 * work, 0.5 * proof_work), shift)
            if stuck or self._is_blocked(span, shift):
                return self._blocked(span)
        return Unfinished(max(-1.5 * self.estimate / (target or 1.0), 3 * excess, 2.0))

    def try_least_rank(self, span: Span, work: float) -> Proven | None:
        """Where the relaxation is tight, Y rounds to its solution long before it gets there."""
        point, manifold, least = span.point, span.point.manifold, span.point.manifold.least_rank
        is_dominant = span.weights[:least].sum() >= 0.6 * span.weights.sum()
        if point.rank == least or not is_dominant or not manifold.is_structured:
            return None
        if not manifold.has_signs and (span.used <= least or work < self._next_polish):
            return None
        Y = manifold.restore(point.Y @ span.axes[:, :least])
        if not manifold.has_signs:  # Unlike signs, these must descend the rest of the way.
            self._next_polish = 2 * work
            products = 10 + work / (8 * point.rank * point.cost.work)
            polish = TrustRegions(self._preconditioning, self._control)
            Y = polish.descend(point.moved_to(Y), products).Y
        rounded = point.moved_to(with_columns(Y, point.rank))
        shift = self._aims.shift(rounded)
        is_worse = rounded.value > point.value + 1e-2 * shift * point.trace
        if is_worse or rounded.value == self._refuted_value:
            return None
        self._refuted_value = rounded.value
        lowest = min(float(ritz_pairs(point.Y, rounded.slack.apply(point.Y))[0][0]), 0.0)
        is_ripe = lowest >= -0.5 * shift and self._aims.excess_share(rounded) <= 1
        proof = self._certifier.attempt(rounded, lowest) if is_ripe else None
        return Proven(rounded, proof) if proof else None

    def _is_blocked(self, span: Span, shift: float) -> bool:
        """Whether S has negative curvature that the unfinished descent does not explain."""
        point = span.point
        residual = 0.5 * point.gradient_norm / math.sqrt(point.trace)
        if not self._new_columns and span.used == point.rank and residual > shift:
            return False  # On the top floor, finish the descent first.
        explained = self._caution * max(-3 * span.lowest, residual)
        return self._probe.lowest < -max(0.7 * shift, explained)

    def _blocked(self, span: Span) -> Blocked:
        return Blocked(span, self._probe.values, self._probe.vectors)

    def _search(self, span: Span, work: float) -> None:
        degree = 16 + int(work / (2 * LANES * span.point.cost.work))
        self._probe.filter(span, max(self._new_columns, LANES), min(degree, 2000))
        self.estimate = self._probe.lowest_with(span)

    def _search_thoroughly(self, span: Span, work: float, shift: float) -> None:
        """Find what made a proof fail: by a longer search, or else with a factorization."""
        self._search(span, work)
        if self.estimate >= -0.7 * shift:
            proof = self._certifier.settle(span.point, -4 * shift, tight=False)
            if proof.solve:
                self._probe.invert(span, max(self._new_columns, LANES), proof.solve)
                self.estimate = self._probe.lowest_with(span)
