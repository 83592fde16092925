"""Proves bounds on λmin(S) at the points of one solve, by the method that suits its problem."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import gaussian, inner
from smoothsdp.solver.candidate import Candidate
from smoothsdp.solver.certificate.by_deflation import attempt_deflated
from smoothsdp.solver.certificate.by_lanczos import (
    FAILURE_PROBABILITY,
    LanczosProver,
    start_for,
    step_work,
)
from smoothsdp.solver.certificate.choice import SHORT_NANOSECONDS, choose_prover
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control, Phase, Progress
from smoothsdp.solver.descent.spectrum import Span
from smoothsdp.solver.linalg.lanczos import Lanczos
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp

# A proof of fewer nanoseconds than this is never in a hurry.
_BRIEF = 5e7
# So many steps of Lanczos give a first shift that is seldom far too small.
_STEPS_FOR_ESTIMATE = 60
# With time for one factorization only, its shift is this many times the estimate.
_SAFE = 1.4
# So many steps of Lanczos are timed, and a run gets this many times what they predict.
_TIMED_STEPS, _SPARE = 3, 1.3


class Wishes(Protocol):
    """What a proof has to show. `judge.aims` works it out."""

    def shift(self, point: Point) -> float: ...

    def likely_shift(self, start: Point) -> float: ...

    def progress(self, phase: Phase, point: Point, lambda_min: float) -> Progress: ...


class Certifier:
    """Its points are those of the SDP whose cost has been divided by `sdp.scale`."""

    def __init__(
        self,
        sdp: Sdp,
        aims: Wishes,
        start: Point,
        generator: np.random.Generator,
        control: Control,
    ) -> None:
        self._aims, self._control = aims, control
        self._generator, self._lanczos = generator, LanczosProver(generator, control)
        self.seconds = 0.0
        with self.timed():
            self._prover = choose_prover(sdp, aims.likely_shift(start), self._lanczos, control)

    @property
    def fails_fast(self) -> bool:
        """Whether an attempt that fails costs much less than one that succeeds."""
        return self._prover is self._lanczos

    def work(self, point: Point) -> float:
        """Nanoseconds that a proof takes, roughly."""
        return self._prover.work(point.cost, self._aims.shift(point))

    def seconds_for(self, proofs: int, point: Point) -> float:
        """The time to keep for so many last proofs.

        Far outside the processor's caches, Lanczos takes several times its predicted work. So under
        a time limit, a few of its steps are timed.
        """
        work, cost = self.work(point), point.cost
        if not self.fails_fast or work < _BRIEF or self._control.deadline == math.inf:
            return proofs * work / 1e9
        lanczos = Lanczos(cost.apply, start_for(np.random.default_rng(0), cost.n, point.Y.dtype))
        lanczos.run(1)
        began = clock.now()
        lanczos.run(_TIMED_STEPS)
        measured = (clock.now() - began) / _TIMED_STEPS * work / step_work(cost)
        return max(proofs * work / 1e9, _SPARE * measured)

    def attempt(self, point: Point, estimate: float) -> Proof | None:
        """A proof that λmin(S) is as high as is aimed for, or None."""
        self._control.on_progress(self._aims.progress("certificate", point, estimate))
        with self.timed():
            shift = max(self._aims.shift(point) - point.slack_error, 0.0)
            is_long = self.fails_fast or self.work(point) > SHORT_NANOSECONDS
            if is_long and (span := Span(point)).used < point.rank:
                budget = min(self.work(point), 1e9 * self._control.seconds_left()) / 4
                if proof := attempt_deflated(self._lanczos, point.slack, span.basis, shift, budget):
                    return proof
            return self._prover.attempt(point.slack, shift, estimate)

    def is_above(self, point: Point, least: float) -> bool:
        """Whether λmin(S) can be shown to be at least this."""
        with self.timed():
            return self._prover.attempt(point.slack, -least, least) is not None

    def settle(self, point: Point, estimate: float, *, tight: bool) -> Proof:
        """A proof of how far from optimal the point can be."""
        self._control.on_progress(self._aims.progress("certificate", point, estimate))
        with self.timed():
            # Short of time, one long proof with room to spare replaces a search for a close one.
            shift = self._aims.shift(point)
            least = self._prover.work(point.cost, max(-2 * estimate, shift))
            is_hurried = least > max(_BRIEF, 1e9 * self._control.seconds_left() / 4)
            if tight and not (is_hurried and self.fails_fast):
                start = gaussian(self._generator, (len(point.Y), 1), point.Y.dtype)
                lanczos = Lanczos(point.slack.apply, start).run(_STEPS_FOR_ESTIMATE)
                estimate = min(estimate, lanczos.extremes()[0])
            if is_hurried and not self.fails_fast:
                estimate, tight = _SAFE * estimate, False
            return self._prover.settle(point.slack, shift, estimate, tight)

    def salvage(self, point: Point) -> tuple[Point, Proof] | None:
        """The same Y with the best multipliers that can be proven in the time that is left.

        None unless the proof is by Lanczos and each row has a multiplier of its own.
        """
        if not self.fails_fast or not isinstance(point.manifold, FixedDiagonal):
            return None
        with self.timed():
            shifts, bound = self._lanczos.shift_rows(point.slack, self._aims.shift(point))
            multipliers = point.multipliers - shifts
            error = point.slack_error + gamma(2) * float(abs(multipliers).max())
            shifted = Candidate(point.cost, point.manifold, point.Y, multipliers)
            along_Y = inner(shifted.residual, point.Y) / point.trace
            return shifted, Proof(bound - error, along_Y, "lanczos", FAILURE_PROBABILITY)

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = clock.now()
        yield
        self.seconds += clock.now() - began
