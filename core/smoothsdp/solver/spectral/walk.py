"""The steps of the splitting, accelerated, and with a penalty that balances its two residuals."""

import math

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.spectral.acceleration import Anderson
from smoothsdp.solver.spectral.splitting import Splitting, Step

# The penalty is reviewed after so many steps, or this share of all before, whichever is more.
_LEAST_REVIEW, _REVIEW_SHARE = 10, 0.1
# It changes if the residuals differ by more than the first factor, and by at most the second.
_IMBALANCE, _MOST_CHANGE = 3.0, 10.0
# A projection may be off by this share of the last residual.
_INEXACT = 0.03
# The penalty stays within the first factor of the usual one. A residual that is the second factor
# above the size of X has diverged.
_WIDEST, _DIVERGED = 1e10, 1e15
# Where every step is the same, acceleration would leap anywhere. The state may grow by this factor.
_BOLDEST = 10.0
# The margin may be off by this factor.
_SLIP = 1.3


class Walk:
    step: Step

    def __init__(self, splitting: Splitting, control: Control) -> None:
        self._program, self._control, self._splitting = splitting.program, control, splitting
        self._anderson = Anderson(self._splitting.size)
        self.count, self._review, self._error = 0, _LEAST_REVIEW, 0.0

    @property
    def penalty(self) -> float:
        return self._splitting.penalty

    @property
    def has_ended(self) -> bool:
        return self._control.expired() or not 0 < self.step.residual <= self._farthest

    def begin(self, start: Iterate | None, unit: float) -> None:
        """`unit` is the size of X that the constraints suggest."""
        program, splitting = self._program, self._splitting
        soft = program.softness[program.softness > 0]
        penalty = float(np.linalg.norm(program.c)) / unit + (
            len(soft) and 1 / float(np.median(soft))
        )
        self._usual_penalty, self._farthest = penalty or 1.0, _DIVERGED * unit
        is_own = start and start.method == "spectral"
        splitting.set_penalty(start.penalty if start and is_own else self._usual_penalty)
        z = np.zeros(splitting.size)
        if start:
            multipliers = 0 * program.b if start.multipliers is None else start.multipliers
            z = splitting.state(program.cone.outer(start.Y), multipliers * program.sizes)
        self.step = self._step_at(z)

    def set_penalty(self, penalty: float) -> None:
        x, S = self.step.x, self.penalty * (self.step.x - self.step.z)
        self._splitting.set_penalty(penalty)
        self._restart(x - S / penalty)

    def keep_margin(self, margin: float) -> None:
        """About this least eigenvalue of S. Each change costs the acceleration its memory."""
        if not margin / _SLIP <= self._splitting.margin <= margin * _SLIP:
            self._splitting.set_margin(margin)
            self._restart(self.step.z)

    def _restart(self, z: Reals) -> None:
        self._anderson.forget()
        self.step = self._step_at(z)

    def multipliers(self) -> Reals:
        return self._splitting.dual(self.step)[0]

    def advance(self, steps: int, aim: float = 0.0, *, is_balanced: bool = False) -> None:
        """So many steps, or fewer if they bring the residual down to the aim."""
        end = self.count + steps
        while self.count < end and self.step.residual > aim and not self.has_ended:
            if is_balanced and self.count >= self._review:
                self._review = self.count + max(_LEAST_REVIEW, int(_REVIEW_SHARE * self.count))
                self._balance()
            self._error = _INEXACT * self.step.residual
            self.step = self._accelerated() or self._step_at(self.step.z + self.step.move)

    def _accelerated(self) -> Step | None:
        if (z := self._anderson.following(self.step)) is None:
            return None
        is_sane = np.linalg.norm(z) <= _BOLDEST * (np.linalg.norm(self.step.z) + self.step.residual)
        if is_sane and (trial := self._step_at(z)).residual <= self.step.residual:
            return trial
        self._anderson.forget()
        return None

    def _step_at(self, z: Reals) -> Step:
        self.count += 1
        self._control.spend(self._splitting.work)
        return self._splitting.step(z, self._error)

    def _balance(self) -> None:
        """The move is x's infeasibility, plus that of S over the penalty, at a right angle."""
        step, of_S = self.step, self._splitting.dual(self.step)[1]
        primal = float(np.linalg.norm(step.move - of_S) * np.linalg.norm(step.x - step.z))
        dual = float(np.linalg.norm(of_S) * np.linalg.norm(step.x))
        if primal > _IMBALANCE * dual or dual > _IMBALANCE * primal:
            factor = np.clip(
                math.sqrt(primal / dual) if dual else np.inf, 1 / _MOST_CHANGE, _MOST_CHANGE
            )
            if 1 / _WIDEST < self.penalty * factor / self._usual_penalty < _WIDEST:
                self.set_penalty(self.penalty * float(factor))
