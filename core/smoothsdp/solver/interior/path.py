"""Follows the central path by Mehrotra's predictor and corrector, from a point that is infeasible.

The rules for the centring and the length of a step are those of Toh, Todd and Tütüncü (1999).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Reals, inner
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.null_space import NullSpace
from smoothsdp.solver.interior.scaling import Scaling
from smoothsdp.solver.interior.systems import Solver, Systems

# A step goes at least the first share of the way to the boundary, and the second after a full one.
_CAUTIOUS, _BOLD = 0.9, 0.99
# A step may miss the constraints by this share of what it was to mend, or of what would show in
# the gap. Beyond that it is refined, by at most so many steps of conjugate gradients.
_ROUGH, _REFINEMENTS = 0.03, 6
# If that fails, the orthogonal system takes over where it needs at most the first number of
# nanoseconds, or the second if the step would miss by more than this share.
_CHEAP_WORK, _MOST_WORK, _RUINOUS = 3e6, 1e9, 3.0


@dataclass(frozen=True)
class State:
    scaling: Scaling
    y: Reals

    @cached_property
    def values(self) -> Reals:
        return self.scaling.measure(self.scaling.point, self.scaling.X)

    @cached_property
    def primal_residual(self) -> Reals:
        form = self.scaling.form
        return form.b - self.values - form.softness * self.y

    @cached_property
    def S(self) -> Array:
        return self.scaling.form.C - self.scaling.form.adjoint(self.y)

    @cached_property
    def dual_residual(self) -> Array:
        """S − Z, in the scaled space."""
        return self.scaling.adjoint(-self.y, self.scaling.form.C) - self.scaling.point

    @cached_property
    def value(self) -> float:
        form = self.scaling.form
        soft = form.softness > 0
        squares = ((self.values - form.b)[soft] ** 2 / form.softness[soft]).sum() / 2
        return inner(form.C, self.scaling.X) + float(squares)

    @cached_property
    def dual_value(self) -> float:
        form = self.scaling.form
        return float((form.b - form.softness * self.y / 2) @ self.y)


class Path:
    def __init__(self, form: BlockForm, allowed_miss: float, null_space: NullSpace | None) -> None:
        """A constraint that is missed by this much counts as met."""
        self._form, self._systems, self._allowed_miss = form, Systems(form), allowed_miss
        self._null_space = null_space
        self._identity = np.zeros(form.size, form.dtype)
        self._identity[form.diagonal] = 1
        self.restart()

    def restart(self) -> None:
        self._is_orthogonal = False
        self.length = 1.0
        """The lesser of the last primal and dual steps, as a share of the Newton step."""

    def following(self, state: State) -> State:
        """Raises `LinAlgError` where double precision allows no further step."""
        scaling, D = state.scaling, state.dual_residual
        systems, point = self._systems, scaling.point
        usual = self._null_space.solver if self._null_space else systems.by_cholesky
        solve = (systems.by_qr if self._is_orthogonal else usual)(scaling)
        _, change = solve(-point - D, state.primal_residual)
        # The predictor's two steps add up to −Λ, so one spectrum gives the room for both.
        least, largest = scaling.extremes(change)
        primal, dual = self._lengths(least, -1 - largest, 1.0)
        dual_change = -point - change
        reached = inner(point + primal * change, point + dual * dual_change)
        share = max(reached / scaling.complementarity, 0.0)
        centring = min(1.0, share ** max(1.0, 3 * min(primal, dual) ** 2))
        aim = centring * scaling.complementarity / self._form.degree * self._identity
        both = scaling.divided(aim - scaling.product(change, dual_change)) - point

        step, change, error = self._refined(solve, state, both - D)
        affordable = _CHEAP_WORK if error < _RUINOUS else _MOST_WORK
        if not (error <= _ROUGH or self._is_orthogonal or systems.orthogonal_work > affordable):
            self._is_orthogonal = True
            return self.following(state)
        dual_change = both - change
        nearness = _CAUTIOUS + (_BOLD - _CAUTIOUS) * self.length
        limits = (scaling.extremes(each)[0] for each in (change, dual_change))
        primal, dual = self._lengths(*limits, nearness)  # type: ignore[call-arg]
        self.length = min(primal, dual)
        return State(scaling.moved(primal * change, dual * dual_change), state.y + dual * step)

    def _lengths(self, primal: float, dual: float, nearness: float) -> tuple[float, float]:
        """From the least eigenvalues of the steps. Squares tie X to y, and then both go alike."""
        if not math.isfinite(primal + dual):
            raise np.linalg.LinAlgError
        if self._form.softness.any():
            primal = dual = min(primal, dual)
        return nearness / max(-primal, nearness), nearness / max(-dual, nearness)

    def _refined(self, solve: Solver, state: State, H: Array) -> tuple[Reals, Array, float]:
        """The solution, and the share by which it misses."""
        scaling, r, sizes = state.scaling, state.primal_residual, abs(state.y)
        allowed = max(float(abs(r).max()), self._allowed_miss)
        weights = sizes / max(scaling.complementarity, float(sizes @ abs(r)))

        def rated(step: Reals, change: Array, miss: Reals) -> tuple[Reals, Array, float]:
            return step, change, max(float(abs(miss).max()) / allowed, float(weights @ abs(miss)))

        step, change = solve(H, r)
        miss = self._systems.kept(r) - self._systems.effect(scaling, step, change)
        best, previous = rated(step, change, miss), math.inf
        along, moved = 0 * step, 0 * change
        for _ in range(_REFINEMENTS):
            if best[2] <= _ROUGH:
                break
            more_step, more_change = solve(np.zeros_like(H), miss)
            conjugacy, previous = (miss @ more_step) / previous, float(miss @ more_step)
            along, moved = more_step + conjugacy * along, more_change + conjugacy * moved
            effect = self._systems.effect(scaling, along, moved)
            length = previous / (along @ effect)
            step, change, miss = (
                step + length * along,
                change + length * moved,
                miss - length * effect,
            )
            best = min(best, rated(step, change, miss), key=lambda each: each[2])
        return best
