"""From a proof about S to the certificate: f* ≥ bᵀμ + R·min(0, λmin(S)), for any μ."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from smoothsdp.arrays import gaussian
from smoothsdp.result import Certificate, Status
from smoothsdp.solver.certificate.by_deflation import attempt_deflated
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.certificate.choice import SHORT_NANOSECONDS, choose_prover
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.lanczos import Lanczos
from smoothsdp.solver.point import Point
from smoothsdp.solver.rounding_errors import gamma
from smoothsdp.solver.sdp import RESOLUTION, Sdp
from smoothsdp.solver.spectrum import Span

_BRIEF = 5e7  # Nanoseconds.


class Certifier:
    """Proves bounds at points of the SDP whose cost has been divided by `sdp.scale`."""

    def __init__(
        self,
        sdp: Sdp,
        tolerance: float,
        start: Point,
        generator: np.random.Generator,
        control: Control,
    ) -> None:
        self._sdp, self._tolerance, self._control = sdp, tolerance, control
        self._generator, self._lanczos = generator, LanczosProver(generator, control)
        self.seconds = 0.0
        with self._timed():
            self._prover = choose_prover(sdp, self._likely_shift(start), self._lanczos, control)

    def shift(self, point: Point) -> float:
        """How negative λmin(S) may be at an optimal point of this value."""
        allowed = self._allowed(point)
        return 0.95 * (allowed - min(point.excess, allowed / 2)) / point.trace

    def excess_share(self, point: Point) -> float:
        """The point's excess over the most that an optimal point may have."""
        return 2 * point.excess / (self._allowed(point) or 1.0)

    def _allowed(self, point: Point) -> float:
        """The gap to aim for at this value, in terms of the scaled cost."""
        sdp = self._sdp
        gap = sdp.wanted_gap(self._tolerance, sdp.objective(point.value), point.trace)
        return max(gap - sdp.error, 0.0) / abs(sdp.factor) / sdp.scale

    def _likely_shift(self, start: Point) -> float:
        """The shift at the end. A cost that descends towards 0 takes the tolerance with it."""
        if self._sdp.guess is not None:
            return self.shift(start) * (1e-6 if self._sdp.factor > 0 else 1.0)
        # At a random point the terms of the cost cancel. One long step shows their size.
        fall = start.gradient_norm / 2 * math.sqrt(start.trace)
        return max(self.shift(start), self._tolerance * fall / start.trace)

    @property
    def fails_fast(self) -> bool:
        """Whether an attempt that fails costs much less than one that succeeds."""
        return self._prover is self._lanczos

    def work(self, point: Point) -> float:
        """Nanoseconds that a proof takes, roughly."""
        return self._prover.work(point.cost, self.shift(point))

    def attempt(self, point: Point, estimate: float) -> Proof | None:
        """A proof that the point is optimal, or None."""
        self._control.on_progress(self._sdp.progress("certificate", point, estimate))
        with self._timed():
            shift = max(self.shift(point) - point.slack_error, 0.0)
            is_long = self.fails_fast or self.work(point) > SHORT_NANOSECONDS
            if is_long and (span := Span(point)).used < point.rank:
                budget = min(self.work(point), 1e9 * self._control.seconds_left()) / 4
                if proof := attempt_deflated(self._lanczos, point.slack, span.basis, shift, budget):
                    return proof
            return self._prover.attempt(point.slack, shift, estimate)

    def above(self, point: Point, shift: float) -> Proof | None:
        """A proof that λmin(S) ≥ −shift, or None."""
        with self._timed():
            return self._prover.attempt(point.slack, shift, 0.0)

    def settle(self, point: Point, estimate: float, *, tight: bool) -> Proof:
        """A proof of how far from optimal the point can be."""
        self._control.on_progress(self._sdp.progress("certificate", point, estimate))
        with self._timed():
            # Short of time, one long proof with room to spare replaces a search for a close one.
            least = self._prover.work(point.cost, max(-2 * estimate, self.shift(point)))
            is_hurried = least > max(_BRIEF, 1e9 * self._control.seconds_left() / 4)
            if tight and not (is_hurried and self.fails_fast):
                start = gaussian(self._generator, (len(point.Y), 1), point.Y.dtype)
                estimate = min(estimate, Lanczos(point.slack.apply, start).run(60).extremes()[0])
            if is_hurried and not self.fails_fast:
                estimate, tight = 1.4 * estimate, False
            return self._prover.settle(point.slack, self.shift(point), estimate, tight)

    def certificate(self, point: Point, proof: Proof) -> Certificate:
        sdp, objective = self._sdp, self._sdp.objective(point.value)
        lambda_min = proof.lambda_min - point.slack_error
        bound = gap = relative_gap = trace_bound = None
        if point.is_bounded:
            trace_bound = sdp.manifold.trace_bound
            bound = self._bound(point, lambda_min, trace_bound)
            gap = abs(objective - bound)
            relative_gap = gap and gap / max(abs(objective), abs(bound))
        return Certificate(
            lambda_min=lambda_min * sdp.scale,
            lambda_min_estimate=max(proof.estimate, lambda_min) * sdp.scale,
            bound=bound,
            gap_bound=gap,
            relative_gap=relative_gap,
            trace_bound=trace_bound,
            multipliers=point.multipliers * sdp.scale,
            gradient_norm=point.gradient_norm * sdp.scale,
            infeasibility=sdp.manifold.infeasibility(point.Y),
            method=proof.method,
            failure_probability=proof.failure_probability,
        )

    def verdict(self, point: Point, certificate: Certificate) -> Status | None:
        """`optimal`, or `converged` if it would be so with the point's own trace as the bound."""
        sdp, objective, bound = self._sdp, self._sdp.objective(point.value), certificate.bound
        gap, units = 0.0, abs(sdp.factor) * sdp.scale
        if bound is None:
            lambda_min = min(certificate.lambda_min / sdp.scale, 0)
            bound = self._bound(point, lambda_min, point.trace)
            # On the way to infinity, the two parts of the gap are large, and cancel.
            gap = (point.excess - lambda_min * point.trace) * units
        size = max(abs(objective), abs(bound))
        gap = max(gap, abs(objective - bound)) + point.gain * units
        is_close = gap <= sdp.allowed_gap(self._tolerance, size, point.trace)
        is_feasible = certificate.infeasibility <= max(self._tolerance, RESOLUTION)
        if not (is_close and is_feasible and sdp.manifold.contains(point.Y)):
            return None
        return Status.OPTIMAL if point.is_bounded else Status.CONVERGED

    def _bound(self, point: Point, lambda_min: float, trace: float) -> float:
        sdp = self._sdp
        terms = sdp.manifold.b * point.multipliers
        deficit = trace * min(lambda_min, 0.0) - sdp.error / abs(sdp.factor) / sdp.scale
        # The bound gives way by more than all the roundings in its own evaluation.
        size = float(np.abs(terms).sum()) - deficit + abs(sdp.offset / sdp.factor / sdp.scale)
        return sdp.objective(math.fsum(terms.tolist()) + deficit - gamma(8) * size)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began
