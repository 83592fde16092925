"""From a proof about S to the certificate: f* ≥ bᵀμ + R·min(0, λmin(S)), for any μ."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from smoothsdp.result import Certificate
from smoothsdp.solver.certificate.choice import choose_prover
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.lanczos import Lanczos
from smoothsdp.solver.point import Point
from smoothsdp.solver.rounding_errors import gamma
from smoothsdp.solver.sdp import RESOLUTION, Sdp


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
        self._generator = generator
        self.seconds = 0.0
        with self._timed():
            self._prover = choose_prover(start, self.shift(start), generator, control)

    def shift(self, point: Point) -> float:
        """How negative λmin(S) may be at an optimal point of this value."""
        sdp = self._sdp
        gap = sdp.allowed_gap(self._tolerance, sdp.objective(point.value))
        return 0.95 * gap / abs(sdp.factor) / sdp.manifold.trace_bound / sdp.scale

    def work(self, point: Point) -> float:
        """Nanoseconds that a proof takes, roughly."""
        return self._prover.work(point.cost, self.shift(point))

    def attempt(self, point: Point, estimate: float) -> Proof | None:
        """A proof that the point is optimal, or None."""
        self._control.on_progress(self._sdp.progress("certificate", point, estimate))
        with self._timed():
            shift = max(self.shift(point) - point.slack_error, 0.0)
            return self._prover.attempt(point.slack, shift, estimate)

    def settle(self, point: Point, estimate: float, *, tight: bool) -> Proof:
        """A proof of how far from optimal the point can be."""
        self._control.on_progress(self._sdp.progress("certificate", point, estimate))
        with self._timed():
            if tight:
                start = self._generator.standard_normal((len(point.Y), 1))
                estimate = min(estimate, Lanczos(point.slack.apply, start).run(60).extremes()[0])
            return self._prover.settle(point.slack, self.shift(point), estimate, tight)

    def certificate(self, point: Point, proof: Proof) -> Certificate:
        sdp, manifold = self._sdp, self._sdp.manifold
        lambda_min = proof.lambda_min - point.slack_error
        terms = manifold.b * point.multipliers
        deficit = manifold.trace_bound * min(lambda_min, 0.0)
        # The bound gives way by more than all the roundings in its own evaluation.
        size = float(np.abs(terms).sum()) - deficit + abs(sdp.offset / sdp.factor / sdp.scale)
        bound = sdp.objective(math.fsum(terms.tolist()) + deficit - gamma(8) * size)
        objective = sdp.objective(point.value)
        gap = abs(objective - bound)
        return Certificate(
            lambda_min=lambda_min * sdp.scale,
            lambda_min_estimate=max(proof.estimate, lambda_min) * sdp.scale,
            bound=bound,
            gap_bound=gap,
            relative_gap=gap and gap / max(abs(objective), abs(bound)),
            trace_bound=manifold.trace_bound,
            multipliers=point.multipliers * sdp.scale,
            gradient_norm=point.gradient_norm * sdp.scale,
            infeasibility=manifold.infeasibility(point.Y),
            method=proof.method,
            failure_probability=proof.failure_probability,
        )

    def proves_optimal(self, certificate: Certificate, objective: float) -> bool:
        size = max(abs(objective), abs(certificate.bound))
        return certificate.gap_bound <= self._sdp.allowed_gap(
            self._tolerance, size
        ) and certificate.infeasibility <= max(self._tolerance, RESOLUTION)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began
