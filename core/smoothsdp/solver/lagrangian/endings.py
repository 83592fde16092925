"""Judges each round of the augmented Lagrangian, and ends the solve with what can be proven."""

import math
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Reals, diagonal_matrix, inner
from smoothsdp.options import SolverOptions
from smoothsdp.result import Floor, Ray, Status
from smoothsdp.solver.certificate.certifier import Certifier
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control, Iterate, Progress
from smoothsdp.solver.costs import SparseCost
from smoothsdp.solver.lagrangian import rays
from smoothsdp.solver.lagrangian.point import Candidate
from smoothsdp.solver.lagrangian.rounds import Round, Rounds
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.sdp import RESOLUTION, Sdp
from smoothsdp.solver.solution import Solution

# So many rounds in a row may fail to lower the error or the violation by a tenth.
_PATIENCE = 40
# After so many, the equalities are checked against each other.
_STAGNANT = 2
# A trace this many times the usual size suggests that the objective is unbounded.
_SUSPECT = 1e4


def solve_augmented(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    return _Judge(sdp, options, control).run(start)


class _Judge:
    def __init__(self, sdp: Sdp, options: SolverOptions, control: Control) -> None:
        assert isinstance(sdp.manifold, Partial)
        self._sdp, self._manifold, self._options = sdp, sdp.manifold, options
        self._generator, for_proofs = np.random.default_rng(options.seed).spawn(2)
        Y = self._manifold.random_point(self._manifold.least_rank, self._generator)
        first = Candidate(sdp.scaled_cost, self._manifold, Y, np.zeros(len(self._manifold.b)))
        self._certifier = Certifier(sdp, options.tolerance, first, for_proofs, control)
        reserve = 6e-9 * self._certifier.work(first)
        self._control = control.reserving_up_to(reserve)
        self._rounds = Rounds(
            sdp.scaled_cost, self._manifold, options, self._generator, self._control, self._report
        )
        self._unit = self._manifold.constraints().unit
        self._floors: list[Floor] = []
        self._has_sought_descent = math.isfinite(self._manifold.implied_bound)
        # A violation can hide a change in the optimum, so it has to be well below the tolerance.
        self._allowed_violation = max(min(options.tolerance / 10, 1e-6), RESOLUTION)
        self._gap, self._previous, self._waited = 1.0, first.multipliers, 0
        self._disproof = rays.Disproof(self._manifold, self._generator, self._control)
        self._early: tuple[Reals, float] | None = None

    def run(self, start: Iterate | None, *, until_feasible: bool = False) -> Solution:
        best, least_error, records = None, math.inf, np.full(2, math.inf)
        for latest in self._rounds.run(start):
            point = self._candidate(latest)
            self._note_floor(latest, point)
            violation, error = self._violation(point), self._error(point, latest.lowest)
            point, lowest = self._with_early_multipliers(point, latest.lowest)
            is_feasible = violation <= self._allowed_violation
            is_cheap = point.gain <= 0.3 * self._certifier.shift(point) * point.trace
            self._rounds.is_feasible_enough = is_feasible and is_cheap
            if is_feasible and until_feasible:
                return self._finish(Status.UNBOUNDED, point, lowest)
            if solution := (self._if_solved if is_feasible else self._if_infeasible)(point, lowest):
                return solution
            if best is None or max(error, violation) <= least_error:
                best, least_error = (point, lowest), max(error, violation)
            measures = np.array([least_error, max(violation, self._allowed_violation)])
            is_record = measures < 0.9 * records
            records = np.where(is_record, measures, records)
            self._waited = 0 if is_record.any() else self._waited + 1
            is_stuck = self._waited > _PATIENCE or latest.has_diverged
            is_far = inner(point.Y, point.Y) > _SUSPECT * self._unit and point.value < 0
            if (is_stuck or is_far) and (solution := self._if_unbounded()):
                return solution
            if is_stuck or self._control.expired():
                break
        assert best is not None
        is_capped = (
            best[0].rank >= (self._options.max_rank or math.inf) < self._rounds.largest_block
        )
        stuck = Status.RANK_LIMIT if is_capped else Status.STALLED
        return self._finish(Status.TIME_LIMIT if self._control.expired() else stuck, *best)

    def _candidate(self, latest: Round) -> Candidate:
        return Candidate(self._sdp.scaled_cost, self._manifold, latest.Y, latest.multipliers)

    def _with_early_multipliers(self, point: Candidate, lowest: float) -> tuple[Candidate, float]:
        """For a Lanczos proof: the first multipliers that were good enough, while they still are.

        Where no X is strictly feasible, later ones grow without end, and the spectrum of S too.
        """
        if not (self._certifier.fails_fast and point.is_bounded):
            return point, lowest
        if self._early:
            early = Candidate(point.cost, self._manifold, point.Y, self._early[0])
            if self._is_ripe(early, self._early[1], point.gain):
                return early, self._early[1]
        self._early = (point.multipliers, lowest) if self._is_ripe(point, lowest, 0) else None
        return point, lowest

    def _is_ripe(self, point: Candidate, lowest: float, gain: float) -> bool:
        shift = self._certifier.shift(point)
        return (
            self._certifier.excess_share(point) <= 1 and gain / point.trace - lowest <= 0.4 * shift
        )

    def _violation(self, point: Candidate) -> float:
        """By the API's measure, and with each constraint at its own scale, whichever is worse."""
        violations, largest = abs(point.violations), abs(self._manifold.b).max() or 1
        scales = self._manifold.working.scales(point.Y)
        return float((violations / np.minimum(scales, largest)).max())

    def _error(self, point: Candidate, lowest: float) -> float:
        """An estimate of the relative gap."""
        gap = point.excess + point.gain - lowest * point.trace
        size = abs(point.value) + 1e-6 * inner(point.Y, point.Y)
        self._gap = gap and gap / (size + gap)
        return self._gap

    def _if_solved(self, point: Candidate, lowest: float) -> Solution | None:
        certifier = self._certifier
        if not self._sdp.cost.norm_bound:  # Without a cost, multipliers of 0 prove any point.
            point, lowest = Candidate(point.cost, self._manifold, point.Y, 0 * point.multipliers), 0
        if certifier.excess_share(point) > 1 or lowest < -0.8 * certifier.shift(point):
            return None
        # A loose limit makes R large, and with it what `optimal` allows. It excuses no error.
        sdp, trace = self._sdp, inner(point.Y, point.Y)
        allowed = self._options.tolerance * abs(point.value)
        resolution, reach = RESOLUTION * sdp.scaled_cost.norm, self._manifold.constraints().reach
        if point.excess > allowed + resolution * max(trace, self._unit) * len(point.Y):
            return None
        if lowest < -(allowed / max(point.trace, reach) + resolution):
            return None
        if not (proof := certifier.attempt(point, lowest)):
            return None
        solution = self._finish(Status.STALLED, point, lowest, proof)
        return None if solution.status == Status.STALLED else solution

    def _if_infeasible(self, point: Candidate, lowest: float) -> Solution | None:
        size = max(self._unit, inner(point.Y, point.Y))
        reach = min(1.01 * self._manifold.implied_bound, rays.FAR * size) or size
        previous, self._previous = self._previous, point.multipliers
        constraints, ray = self._manifold.constraints(), None
        # The last move of the multipliers is free of C, and so becomes a ray sooner than they do.
        move = constraints.signed(point.multipliers - previous)
        along = move @ self._manifold.constraint_values(point.Y) / (inner(point.Y, point.Y) or 1)
        for y, deficit in (point.multipliers, point.cost.norm_bound - lowest), (move, abs(along)):
            if not ray and constraints.b @ y > 2 * deficit * reach:
                ray = self._disproof.ray(point.Y, y, reach)
        if (
            not ray
            and self._waited == _STAGNANT
            and constraints.b @ self._disproof.contradiction > 0
        ):
            ray = self._disproof.ray(point.Y, self._disproof.contradiction, reach)
        return self._with_ray(Status.INFEASIBLE, point, ray) if ray else None

    def _if_unbounded(self) -> Solution | None:
        """That takes a ray, and a feasible point for it to start from."""
        if self._has_sought_descent or self._control.expired():
            return None
        self._has_sought_descent, sdp = True, self._sdp
        if not (ray := rays.ray_of_descent(sdp, self._options, self._generator, self._control)):
            return None
        least_trace = Sdp(SparseCost(diagonal_matrix(np.ones(sdp.cost.n))), self._manifold)
        quiet = replace(self._control, on_progress=lambda _: None, on_iterate=lambda _: None)
        found = _Judge(least_trace, self._options, quiet).run(None, until_feasible=True)
        point = Candidate(sdp.scaled_cost, self._manifold, found.Y, np.zeros(len(self._manifold.b)))
        if found.status == Status.INFEASIBLE:
            return self._with_ray(found.status, point, found.ray)
        if self._violation(point) > self._allowed_violation:
            return None
        return self._with_ray(Status.UNBOUNDED, point, ray)

    def _with_ray(self, status: Status, point: Candidate, ray: Ray | None) -> Solution:
        """There is no optimum to bound."""
        solution = self._finish(status, point, 0.0)
        blanks = dict.fromkeys(["bound", "gap_bound", "relative_gap"])
        certificate = solution.certificate.model_copy(update=blanks)
        return replace(solution, status=status, certificate=certificate, ray=ray)

    def _finish(
        self, otherwise: Status, point: Candidate, lowest: float, proof: Proof | None = None
    ) -> Solution:
        certifier = self._certifier
        certificate = certifier.certificate(
            point, proof or certifier.settle(point, lowest, tight=True)
        )
        is_feasible = self._violation(point) <= self._allowed_violation
        status = (is_feasible and certifier.verdict(point, certificate)) or otherwise
        objective = self._sdp.objective(point.value)
        return Solution(status, point.Y, objective, certificate, self._floors, certifier.seconds)

    def _report(self, iterate: Iterate, value: float, gradient_norm: float) -> None:
        sdp, rank = self._sdp, iterate.Y.shape[1]
        self._control.on_iterate(iterate)
        self._control.on_progress(
            Progress(
                "trust_regions", rank, sdp.objective(value), gradient_norm * sdp.scale, self._gap
            )
        )

    def _note_floor(self, latest: Round, point: Candidate) -> None:
        """Rounds that end at one rank make one floor."""
        rank, objective = point.rank, self._sdp.objective(point.value)
        if not self._floors or self._floors[-1].rank != rank:
            self._floors.append(
                Floor(rank=rank, sweeps=0, iterations=0, hessian_products=0, objective=0)
            )
        floor = self._floors[-1]
        floor.iterations += latest.iterations
        floor.hessian_products += latest.hessian_products
        floor.objective = objective
