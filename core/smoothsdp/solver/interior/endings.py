"""Runs the interior-point method, and brings what it finds before the judge."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.options import SolverOptions
from smoothsdp.result import Status
from smoothsdp.solver.certificate.bounds import is_semidefinite
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.limits import EARLY, is_small, least_limit
from smoothsdp.solver.interior.null_space import NullSpace
from smoothsdp.solver.interior.path import Path, State
from smoothsdp.solver.interior.points import (
    Factors,
    first_state,
    lowest_eigenvalue,
    resumed_state,
    whole_factor,
)
from smoothsdp.solver.interior.split import CliqueForm
from smoothsdp.solver.interior.work import USUAL_STEPS, Needs
from smoothsdp.solver.judge import measures
from smoothsdp.solver.judge.hearing import Hearing
from smoothsdp.solver.judge.status import MET
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution, demerit

_MOST_STEPS = 150
# The start is enlarged by these factors in turn.
_ROOMS = (1.0, 1e4)
# So many steps in a row may fail to lower any error to this share of its record. A step that is
# shorter than the third number counts twice.
_PATIENCE, _PROGRESS, _SHORT = 6, 0.9, 0.1
# So many points are proposed that pass the method's own estimates.
_MOST_PROPOSALS = 4
# The axes of X below these shares of the largest are tried as noise, and left out.
_NOISE = (1e-5, 1e-8)
# The multiplier of a constraint vᴴXv = 0 is tried at these shares of its size; see `_propose`.
_RELIEFS = (0.1, 0.01)
# Once the dual value is this many times the primal one, y is tried as a ray.
_SUSPECT = 1e3
# X is tried as one once the value has fallen by this factor.
_FAR = 1e6
_DIVERGED = 1e20
# In the scaled problem, multipliers are about 1. SDPLIB's `hinf` problems end beyond this size,
# with errors up to the second number, and the augmented Lagrangian does no better on any of them.
_LARGE_MULTIPLIER, _NEAR = 1e3, 1e-2
# Stands for an eigenvalue that is known to be positive, but too small to compute.
_BARELY = 1e-300


def solve_interior(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, needs: Needs
) -> Solution:
    """A step cannot be interrupted, so none begins that the time left would not allow."""
    control = control.reserving(needs.work / USUAL_STEPS / 1e9)
    return _Run(sdp, options, control, needs).solve(start if needs.split is None else None)


class _Run:
    def __init__(self, sdp: Sdp, options: SolverOptions, control: Control, needs: Needs) -> None:
        self._sdp, self._tolerance, split = sdp, options.tolerance, needs.split
        self._hearing = Hearing(sdp, options, control, "interior_point")
        form = CliqueForm(split, sdp.scale, sdp.manifold.dtype) if split else BlockForm.of(sdp)
        self._form = form
        self._natural = form.own_lengths(np.broadcast_to(sdp.units.lengths, sdp.cost.n))
        self._unit = float(np.median(self._natural)) ** 2
        allowed = self._hearing.judge.allowed_violation
        self._allowed_misses = allowed * (self._unit + abs(form.b))
        null_space = NullSpace.of(form) if needs.is_by_null_space else None
        self._path = Path(form, allowed * self._unit, null_space)
        self._duals: list[Reals] = []
        """The y of each step."""
        self._feasible: State | None = None
        """The first state whose X met the constraints."""
        self._has_evident_limit = self._hearing.judge.has_trace_bound
        self._is_small = is_small(needs)
        """If so, and the path is followed from its start, it stands in for a thorough search."""

    def solve(self, start: Iterate | None) -> Solution:
        self._is_small &= not (start and start.method == "interior_point")
        with np.errstate(all="ignore"):
            solution = self._decide(self._all_states(start))
        solution = replace(solution, is_at_its_limit=self._is_at_its_limit(solution))
        return self._hearing.closed(solution, "interior_point", len(self._duals) - 1)

    def _is_at_its_limit(self, solution: Solution) -> bool:
        """Where no X is strictly feasible, the multipliers grow as the gap shrinks.

        An evident limit on the trace allows smaller ones, which another method may find.
        """
        is_near = demerit(solution)[2] <= _NEAR and not self._has_evident_limit
        return is_near and float(abs(self._duals[-1]).max()) >= _LARGE_MULTIPLIER

    def _all_states(self, start: Iterate | None) -> Iterator[tuple[State, float]]:
        """A path that ends in short steps, far from the solution, began too small."""
        firsts = (first_state(self._form, self._natural, room) for room in _ROOMS)
        if start and start.method == "interior_point":
            with suppress(np.linalg.LinAlgError):
                firsts = chain([resumed_state(self._form, start)], firsts)  # type: ignore[assignment]
        for first in firsts:
            self._path.restart()
            least = math.inf
            for state, shortfall in self._states(first):
                least = min(least, shortfall)
                yield state, shortfall
            if least * self._tolerance <= _NEAR or self._hearing.control.expired():
                return

    def _decide(self, states: Iterator[tuple[State, float]]) -> Solution:
        (best, least), proposals, solution = next(states), 0, None
        for state, shortfall in states:
            if shortfall <= least:
                best, least = state, shortfall
            if shortfall <= 1:
                solution, proposals = self._propose(state) or solution, proposals + 1
            elif self._may_be_met(state) and (met := self._propose(state)):
                return met
            elif not solution and (ray := self._if_infeasible(state) or self._if_unbounded(state)):
                return ray
            if solution and solution.certificate.bound is not None and not solution.is_blurred:
                return solution
            if proposals == _MOST_PROPOSALS:
                break
        solution = solution or (None if proposals else self._propose(best))
        if solution and solution.certificate.bound is not None:
            return solution
        if proposals:  # Only the outright proof has failed, and what keeps X small may still do.
            self._enclose()
            if (solution := self._propose(best) or solution) and solution.status == Status.OPTIMAL:
                return solution
        bounded = self._with_earlier_dual(solution.Y if solution else self._hearing.best_Y)
        if not bounded:
            self._search_thoroughly()
        return min(filter(None, [bounded, solution or self._hearing.best()]), key=demerit)

    def _states(self, state: State) -> Iterator[tuple[State, float]]:
        """Each with the factor by which it seems to miss being solved, while there is progress."""
        records, waited = np.full(3, math.inf), 0
        for _ in range(_MOST_STEPS):
            errors, allowed = self._errors(state)
            self._duals.append(state.y)
            self._feasible = self._feasible or (state if errors[1] <= 1 else None)
            if len(self._duals) == EARLY:
                self._offer_limit()
            yield state, float((shortfalls := errors / allowed).max())
            is_record = (errors < _PROGRESS * records) & (shortfalls >= min(shortfalls.max(), 1))
            waited = 0 if is_record.any() else waited + 1 + (self._path.length < _SHORT)
            records = np.where(is_record, errors, records)
            size = max(abs(state.scaling.X).max() / self._unit, abs(state.y).max())
            if waited > _PATIENCE or not size < _DIVERGED or self._hearing.control.expired():
                return
            try:
                state = self._path.following(state)
            except np.linalg.LinAlgError:
                return
            self._report(state)

    def _offer_limit(self) -> None:
        enclosures = self._hearing.judge.enclosures
        if self._is_small and not enclosures.of_constraints:
            enclosures.offer(least_limit(self._sdp, self._form, self._duals[:EARLY]))

    def _search_thoroughly(self) -> None:
        """For a limit on the trace, since the outright proof that was expected has not come."""
        self._hearing.judge.enclosures.is_brief &= self._is_small

    def _enclose(self) -> None:
        """By the y whose S is the most definite for the gap that it leaves."""
        form, last = self._form, float(self._form.b @ self._duals[-1])
        least_gap = self._tolerance * abs(last) or 1.0
        merits = [
            lowest_eigenvalue(form, form.C - form.adjoint(y)) / (abs(last - form.b @ y) + least_gap)
            for y in self._duals
        ]
        best = self._duals[int(np.argmax(merits))]
        self._hearing.judge.enclosures.offer_dual(form.given_multipliers(best))
        self._search_thoroughly()

    def _errors(self, state: State) -> tuple[Reals, Reals]:
        """Quick estimates of the gap and of both residuals, and of what may be left of each."""
        sdp, form, scaling = self._sdp, self._form, state.scaling
        trace = float(scaling.X[form.diagonal[: form.n]].real.sum())
        wanted = self._tolerance * abs(sdp.objective(state.value)) + measures.resolution(sdp, trace)
        wanted = wanted / sdp.worth or math.inf
        r = abs(state.primal_residual) * (form.softness == 0)
        gap = max(abs(state.value - state.dual_value), scaling.complementarity) + abs(state.y) @ r
        dual = np.linalg.norm(state.dual_residual) * math.sqrt(scaling.complementarity)
        errors = np.array([gap, (r / self._allowed_misses).max(), dual])
        return errors, np.array([wanted, 1, wanted])

    def _propose(self, state: State) -> Solution | None:
        hearing, form, scaling = self._hearing, self._form, state.scaling
        if len(self._duals) < EARLY:
            self._offer_limit()
        multipliers, lowest = form.given_multipliers(state.y), lowest_eigenvalue(form, state.S)
        if scaling.extremes(state.dual_residual)[0] > -1:  # This test is not blurred by large rows.
            lowest = max(lowest, _BARELY)
        factors, counts = Factors(state), set()
        for share in (*_NOISE, 0.0):
            if (count := np.count_nonzero(Y := factors.Y(share))) not in counts:
                counts.add(count)
                if solution := hearing.propose(point := hearing.point(Y, multipliers), lowest):
                    return solution
        # A constraint vᴴXv = 0 has no strictly feasible X. Its multiplier, which no bound depends
        # on, grows far beyond what S needs, and brings its roundoff into the proof.
        if form.are_kernels.any() and hearing.shortfall(point, lowest) <= 1:
            for share in _RELIEFS:
                y = state.y * np.where(form.are_kernels, share, 1)
                point = hearing.point(Y, form.given_multipliers(y))
                lowest = lowest_eigenvalue(form, form.C - form.adjoint(y))
                if solution := hearing.propose(point, lowest):
                    return solution
        return None

    def _with_earlier_dual(self, Y: Array) -> Solution | None:
        """The last multipliers may be too large, or S too nearly singular, for a proof to succeed.

        Those of an earlier step then still give a bound.
        """
        form, hearing, back = self._form, self._hearing, 1
        while back <= len(self._duals):
            y, back = self._duals[-back], back + 1 + back // 4
            if lowest_eigenvalue(form, form.C - form.adjoint(y)) > 0:
                if is_semidefinite(point := hearing.point(Y, form.given_multipliers(y))):
                    return hearing.judge.rule(point, _BARELY)
        return None

    def _may_be_met(self, state: State) -> bool:
        """Whether the cost is only squares, which may all be 0. No relative gap shows that."""
        form, soft = self._form, self._form.softness > 0
        if self._sdp.cost.norm_bound or not soft.any():
            return False
        return bool((abs(state.values - form.b) <= MET * (abs(form.b) + self._unit))[soft].all())

    def _if_infeasible(self, state: State) -> Solution | None:
        form, hearing = self._form, self._hearing
        if not state.dual_value > _SUSPECT * max(abs(state.value), self._unit):
            return None
        y = state.y * (form.softness == 0)
        if lowest_eigenvalue(form, -form.adjoint(y)) * self._unit < -state.dual_value / _SUSPECT:
            return None
        self._offer_limit()
        multipliers = form.given_multipliers(y)
        point = hearing.point(whole_factor(state), 0 * multipliers)
        return hearing.judge.rule_on_multipliers(point, multipliers)

    def _if_unbounded(self, state: State) -> Solution | None:
        """Where the cost falls without end, X itself becomes a ray."""
        start, hearing = self._feasible, self._hearing
        if not start or not -state.value > _FAR * max(abs(start.value), self._unit):
            return None
        if not hearing.judge.is_direction(direction := whole_factor(state)):
            return None
        self._search_thoroughly()
        point = hearing.point(whole_factor(start), self._form.given_multipliers(0 * state.y))
        return hearing.judge.rule_on_direction(point, direction)

    def _report(self, state: State) -> None:
        values = state.value, state.dual_value
        gap = abs(values[0] - values[1]) / (max(map(abs, values)) or 1)
        blocks = zip(self._form.stacks, state.scaling.factors, strict=True)
        residual = math.hypot(*(np.linalg.norm(stack.of(state.S) @ Y) for stack, Y in blocks))
        if math.isfinite(gap + residual):
            if not isinstance(self._form, CliqueForm):  # Y and μ say too little of the cliques.
                multipliers = self._form.given_multipliers(state.y)
                self._hearing.keep(Iterate(whole_factor(state), multipliers))
            rank = state.scaling.factors[-1].shape[2]
            self._hearing.report(rank, state.value, gap, 2 * residual)
