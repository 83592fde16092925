"""Takes what a method proposes, measures it, and returns the solution with its status."""

import math
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array, Reals, inner
from smoothsdp.result import Certificate, Ray, Status
from smoothsdp.solver.certificate.bounds import Dual, best_dual, is_semidefinite, sharpened
from smoothsdp.solver.certificate.certifier import Certifier
from smoothsdp.solver.certificate.enclosures import Enclosures
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.judge import measures, rays, status
from smoothsdp.solver.judge.aims import Aims
from smoothsdp.solver.judge.status import Findings, Gap
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution


class Judge:
    def __init__(
        self,
        sdp: Sdp,
        tolerance: float,
        start: Point,
        generator: np.random.Generator,
        control: Control,
        *,
        last_proofs: int,
        expects_outright: bool = False,
    ) -> None:
        """Time is kept for so many proofs at the end. A method must stop by `self.control`."""
        self._sdp, self._tolerance, self._whole = sdp, tolerance, control
        self.enclosures = Enclosures(sdp, is_brief=expects_outright)
        self.aims = Aims(sdp, tolerance, self.enclosures)
        self.certifier = Certifier(sdp, self.aims, start, generator, control)
        self.control = control.reserving_up_to(self.certifier.seconds_for(last_proofs, start))
        self.allowed_violation = status.allowed_violation(tolerance)

    def violation(self, point: Point) -> float:
        """The largest share by which the point misses a constraint."""
        constraints, natural = point.manifold.constraints(), self._sdp.units.lengths
        return measures.violation(point.cost, constraints, point.violations, point.lengths, natural)

    def rule(
        self, point: Point, estimate: float, proof: Proof | None = None, *, lacks_rank: bool = False
    ) -> Solution:
        """What the point is worth, were the solve to end now. `estimate` is one of λmin(S).

        If that is positive, S may be proven semidefinite outright, and then no R is needed.
        """
        sdp, tolerance, lacks_time = self._sdp, self._tolerance, self.control.expired()
        with self.certifier.timed():
            is_outright = not proof and estimate > 0 and is_semidefinite(point)
        if is_outright:
            proof, own = Proof(0.0, estimate, "cholesky"), Dual(point.multipliers, 0.0)
        else:
            if not proof and estimate > 0:
                proof = self.certifier.attempt(point, 0.0)
            proof = proof or self.certifier.settle(point, min(estimate, 0.0), tight=True)
            own = Dual(point.multipliers, proof.lambda_min - point.slack_error)
        with self.certifier.timed():
            dual, found = self._findings(point, own)
        outcome = status.solved(found, tolerance)
        gap = found.nearby if outcome == Status.CONVERGED else found.proven
        is_limited = bool(outcome and gap and self._is_limited(point, gap))
        if outcome == Status.CONVERGED:
            dual, bound = own, None
        else:
            bound = found.proven.bound if found.proven else None
        return Solution(
            status=outcome or status.unfinished(lacks_time, lacks_rank),
            Y=point.Y,
            objective=sdp.objective(point.value),
            certificate=self._certificate(point, dual, proof, bound, found.violation),
            is_precision_limited=is_limited,
            is_blurred=is_limited and gap is not None and not gap.is_within(status.BLURRED),
            unused_bound=found.proven.bound if found.proven and bound is None else None,
        )

    def rule_on_multipliers(self, point: Point, y: Reals) -> Solution | None:
        """y is proposed as the proof that no X is feasible."""
        enclosures, given = self.enclosures, self._sdp.manifold.given_bound or 0.0
        stated = enclosures.stated(point) if enclosures.of_constraints else given
        found = rays.disproof(self._sdp, y, stated)
        if found and found[1].violation and enclosures.is_brief:  # It has to outdo any limit.
            enclosures.is_brief = False
            return self.rule_on_multipliers(point, y)
        return self._with_ray(point, found)

    def rule_on_direction(self, point: Point, Y: Array) -> Solution | None:
        """YYᴴ is proposed as a direction in which the cost falls without end from the point."""
        is_feasible = self.violation(point) <= self.allowed_violation
        return self._with_ray(point, rays.descent(self._sdp, Y, is_feasible, self.has_trace_bound))

    def is_direction(self, Y: Array) -> bool:
        """Whether `rule_on_direction` would accept this from a feasible point."""
        return rays.descent(self._sdp, Y, True, self.has_trace_bound) is not None

    @property
    def has_trace_bound(self) -> bool:
        return bool(self.enclosures.of_constraints or self._sdp.manifold.given_bound)

    def _findings(self, point: Point, own: Dual) -> tuple[Dual, Findings]:
        sdp, objective, gain = self._sdp, self._sdp.objective(point.value), point.gain
        violation, resolution = self.violation(point), self.aims.resolution(point)
        # On the way to infinity, the two parts of this gap are large, and would cancel.
        deficit = -min(own.lambda_min, 0.0) * measures.extent(sdp, point.trace)
        nearby = Gap(
            objective, sdp.objective(point.value - point.excess - deficit), gain * sdp.worth
        )
        dual, proven = best_dual(point, own.lambda_min, self.enclosures), None
        trace = self.enclosures.plain(point)
        if not point.multipliers.any() and not sdp.cost.norm_bound:
            dual = Dual(point.multipliers, 0.0)
        if trace < math.inf or dual.lambda_min >= 0:
            proven = replace(nearby, bound=dual.bound(sdp, trace))
            is_near = violation <= self.allowed_violation
            is_near &= nearby.is_within(self._tolerance, resolution)
            if is_near and (sharper := self._sharper(point, proven, resolution)):
                dual, proven = sharper, replace(nearby, bound=sharper.bound(sdp, trace))
        if sdp.manifold.is_structured:
            return dual, Findings(violation, proven, None, math.inf, resolution)
        weakest = measures.weakest_row(point.cost, sdp.manifold.constraints(), own.multipliers)
        slope, unseen = (
            -own.lambda_min / weakest,
            self._precision(point).unseen(nearby),
        )
        return dual, Findings(violation, proven, nearby, slope, resolution, unseen)

    def _sharper(self, point: Point, proven: Gap, resolution: float) -> Dual | None:
        """Better multipliers, where the point is all but solved and its bound does not show it."""
        sdp, enclosure = self._sdp, self.enclosures.of_constraints
        is_passing = proven.is_within(self._tolerance, resolution)
        if is_passing and (proven.is_within(status.BLURRED) or not self._is_limited(point, proven)):
            return None
        gap = self._tolerance * abs(proven.objective) / sdp.worth / 2
        dual = enclosure and sharpened(point, enclosure, gap, self._whole)
        return dual if dual and abs(dual.bound(sdp, 0) - proven.objective) < proven.width else None

    def _is_limited(self, point: Point, gap: Gap) -> bool:
        if gap.is_within(self._tolerance):  # This spares most solves a pass over C.
            return False
        return status.is_precision_limited(gap, self._tolerance, self._precision(point))

    def _precision(self, point: Point) -> status.Precision:
        return measures.precision(self._sdp, point.lengths, self.aims.squares(point))

    def _with_ray(self, point: Point, found: tuple[Status, Ray] | None) -> Solution | None:
        """There is no optimum to bound."""
        if not found:
            return None
        proof = self.certifier.settle(point, 0.0, tight=True)
        dual = Dual(point.multipliers, proof.lambda_min - point.slack_error)
        certificate = self._certificate(point, dual, proof, None, self.violation(point))
        objective = self._sdp.objective(point.value)
        return Solution(found[0], point.Y, objective, certificate, ray=found[1])

    def _certificate(
        self, point: Point, dual: Dual, proof: Proof, bound: float | None, violation: float
    ) -> Certificate:
        """In the user's units."""
        sdp, units, objective = self._sdp, self._sdp.units, self._sdp.objective(point.value)
        scale, lambda_min, estimate = sdp.scale * units.cost, dual.lambda_min, proof.estimate
        residual = point.residual
        if dual.multipliers is not point.multipliers or units.rows is not None:
            S = sdp.manifold.slack(point.cost, dual.multipliers)
            residual, Y = S.apply(point.Y), units.given_Y(point.Y)
            lambda_min = min(lambda_min, 0.0) / units.least_square
            diagonal = S.diagonal() if units.rows is None else S.diagonal() / units.rows**2
            along_Y = inner(residual, point.Y) / inner(Y, Y) if Y.any() else math.inf
            estimate = min(float(diagonal.min()), along_Y)
        if not dual.multipliers.any() and not sdp.cost.norm_bound:  # S is 0, whatever its storage.
            residual = 0 * residual
        gap = None if bound is None else Gap(objective, bound)
        stated = self.enclosures.stated(point)
        return Certificate(
            lambda_min=lambda_min * scale,
            lambda_min_estimate=max(estimate, lambda_min) * scale,
            bound=bound,
            gap_bound=gap.width if gap else None,
            relative_gap=gap.relative if gap else None,
            trace_bound=stated if stated < math.inf else None,
            multipliers=dual.multipliers * units.constraints * scale,
            trace_multipliers=self.enclosures.stated_multipliers(),
            gradient_norm=2 * sdp.scale * float(np.linalg.norm(units.given_gradient(residual))),
            infeasibility=sdp.manifold.infeasibility(point.Y, units.constraints),
            violation=violation,
            method=proof.method,
            failure_probability=proof.failure_probability,
        )
