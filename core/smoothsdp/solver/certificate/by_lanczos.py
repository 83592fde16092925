"""A bound on λmin(S) that holds with overwhelming probability, where no factor fits in memory.

The start V has four columns of normal numbers, and counts as one long vector. After k steps the
next unit vector is p(S)V/‖V‖, for a known polynomial p whose roots are the Ritz values. So for the
unit eigenvector u of λmin, |p(λmin)|·‖uᴴV‖ ≤ ‖V‖. But ‖uᴴV‖² is χ² with four degrees of freedom,
whatever S is, and so lies below c with probability at most c²/8. Unless it does, λmin lies above
each t that is left of the roots and has |p(t)| ≥ ‖V‖/√c. Van Dorsselaer, Hochstenbach and van der
Vorst (2000) argue so for one column, which needs over twice the steps.

That one event is all that can go wrong, so a run may stop whenever it shows what is wanted. Two
complex columns have the same four degrees of freedom.

What it shows is that S + σI, scaled to a unit diagonal, is positive definite. The scaling keeps a
few heavy rows from stretching the spectrum.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from smoothsdp import clock
from smoothsdp.arrays import Array, Reals, diagonal_matrix, inner
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.congruence import Congruence
from smoothsdp.solver.linalg.costs import Cost, SparseCost
from smoothsdp.solver.linalg.lanczos import Lanczos, Operator
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.linalg.threads import random_rows

FAILURE_PROBABILITY = 1e-9

# Each look comes a twentieth later than the last, so that a run overshoots by no more than that.
_FIRST_LOOK, _GROWTH = 8, 1.05
_FREEDOM = 4
# A bound is located to within this share of its distance from the least Ritz value.
_NEXT_TO = 1e-3
# Roundoff of this share of the shift slows a run by a twentieth.
_NEGLIGIBLE = 0.1
# However short the time, a run gets about this many steps.
_LEAST_STEPS = 40
# A search for a shift begins this far beyond the estimate, since the steps that a run needs grow as
# its margin shrinks. It grows by the second factor, or by the third where any bound will do.
_BEYOND, _CAREFUL, _HASTY = 1.3, 1.4, 4
# A run that falls short by no more than this factor is not worth repeating.
_GOOD_ENOUGH = 1.5
# A run may take this many times the work that was predicted for it.
_OVERRUN = 3
# It leaves this share of the time that is left, for a weaker proof in case it fails.
_FOR_FALLBACK = 0.25
# The last run of a solve has at least so many steps, which prove Max-Cut to within a hundredth.
_LEAST_LAST_STEPS = 85
# It plans with this share of the time that is left, and ends sooner once the bound is within the
# second factor of the least Ritz value, which it cannot pass.
_OF_TIME_LEFT, _CLOSE = 0.9, 1.05
# No row is scaled as if its diagonal entry were below this share of the mean.
_LEAST_DIAGONAL = 1e-2


class _Sizes(Protocol):
    """What a run must know of its operator. `Cost` says what each means."""

    @property
    def n(self) -> int: ...

    @property
    def work(self) -> float: ...

    @property
    def norm_bound(self) -> float: ...

    @property
    def longest_sum(self) -> int: ...


class _Run:
    def __init__(self, apply: Operator, like: _Sizes, start: Array, probability: float) -> None:
        self._like, self._lanczos = like, Lanczos(apply, start)
        parts = _FREEDOM / start.shape[1]  # Each part of a complex number has the variance 1/2.
        self._exponent = _exponent(parts * inner(start, start), probability)
        self.least = self._spread = self._roundoff = math.nan

    @property
    def steps(self) -> int:
        return self._lanczos.steps

    def advance(self) -> bool:
        """Go on to the next look. False if no further step is possible."""
        steps = max(math.ceil(_GROWTH * self.steps), _FIRST_LOOK)
        least, largest = self._lanczos.run(steps - self.steps).extremes()
        self._roundoff = _roundoff(self._like, steps)
        self.least, self._spread = least - self._roundoff, largest - least + self._roundoff
        return not self._lanczos.exhausted

    def proves(self, t: float) -> bool:
        return self._missing(t) <= 0

    def clears(self, t: float) -> bool:
        """Whether `bound` is above t."""
        return self.proves(t + _NEXT_TO * (self.least - t))

    def steps_for(self, t: float) -> float:
        """About how many it takes in all to prove a t below `least`."""
        return self.steps + _steps_for(self._missing(t), self.least - t, self._spread)

    def bound(self) -> float:
        """About the highest t that is proven."""
        near = far = max(self._roundoff, 1e-300)
        while not self.proves(self.least - far) and far < math.inf:
            near, far = far, 256 * far
        while math.inf > far > (1 + _NEXT_TO / 2) * near:
            middle = math.sqrt(near) * math.sqrt(far)
            near, far = (near, middle) if self.proves(self.least - middle) else (middle, far)
        return self.least - far

    def _missing(self, t: float) -> float:
        return self._exponent - self._lanczos.log_growth(t + self._roundoff)


def _roundoff(like: _Sizes, steps: float) -> float:
    return gamma(math.ceil(16 * steps) + like.longest_sum) * 2 * like.norm_bound


def step_work(S: _Sizes) -> float:
    """Nanoseconds for one step, roughly. A product with so few columns is far from full speed."""
    return 8 * S.work + 1e4


def start_for(generator: np.random.Generator, n: int, dtype: DTypeLike) -> Array:
    return random_rows(generator, (n, _FREEDOM // (2 if np.dtype(dtype).kind == "c" else 1)), dtype)


def _exponent(squared_length: float, probability: float) -> float:
    """log(‖V‖/√c). The last factor covers the roundoff in this, and in what it is compared with."""
    return 0.5 * math.log(1.01 * squared_length / math.sqrt(8 * probability))


def _steps_for(exponent: float, margin: float, spread: float) -> float:
    """Those in which a Chebyshev polynomial gains this exponent. Lanczos is seldom slower."""
    return exponent / 2 * math.sqrt(spread / max(margin, 1e-30 * spread, 1e-300))


def _proof(lambda_min: float, estimate: float) -> Proof:
    return Proof(lambda_min, estimate, "lanczos", FAILURE_PROBABILITY)


def _congruence(S: Cost, diagonal: Reals, shift: float) -> Congruence | None:
    """Unless its roundoff, which hubs and many colours raise, would eat into the shift."""
    if not isinstance(S, SparseCost) or S.is_complex:
        return None
    found, margin = Congruence(S, diagonal), shift / float(diagonal.mean())
    steps = _steps_for(_exponent(_FREEDOM * S.n, FAILURE_PROBABILITY), margin, 1.0)
    return found if 0 < _roundoff(found, steps) <= _NEGLIGIBLE * margin else None


class LanczosProver:
    def __init__(self, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self._runs = 0

    def work(self, S: Cost, shift: float) -> float:
        exponent = _exponent(_FREEDOM * S.n, FAILURE_PROBABILITY)
        return step_work(S) * _steps_for(exponent, shift, 2 * (S.typical_norm + shift))

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        is_proven = self._bound_near(S, shift, all_or_nothing=True) >= -shift
        return _proof(-shift, estimate) if is_proven else None

    def settle(self, S: Cost, shift: float, estimate: float, tight: bool) -> Proof:
        shift, best = max(shift, -_BEYOND * estimate, gamma(4) * S.norm_bound, 1e-300), -math.inf
        # This ends: from 2‖S‖∞ on, the matrix is strongly diagonally dominant.
        while shift < 1e3 * S.norm_bound + 1e-290:
            left = max(0.5e9 * self._control.seconds_left(), step_work(S) * _LEAST_STEPS / 2)
            while self.work(S, shift + estimate) > left and shift < S.norm_bound:
                shift *= 1.2
            if best < -_GOOD_ENOUGH * shift:
                best = max(best, self._bound_near(S, shift))
            if best >= -_GOOD_ENOUGH * shift:
                return _proof(best, estimate)
            shift *= _CAREFUL if tight else _HASTY
        raise FloatingPointError("the slack matrix has entries that are not finite")

    def shift_rows(self, S: Cost, enough: float) -> tuple[Reals, float]:
        """Shifts s ≥ 0, as small as the time allows, and a bound on λmin(S + diag(s)).

        They are a multiple of the diagonal of S. One run finds that multiple and proves it, so that
        no time goes into a guess that fails. A mean shift of `enough` ends it.
        """
        diagonal, began = abs(S.diagonal()), clock.now()
        scales = 1 / np.sqrt(np.maximum(diagonal, _LEAST_DIAGONAL * diagonal.mean() or 1.0))
        M, sizes = S.congruent(scales).renumbered(), scales**-2
        seconds = _OF_TIME_LEFT * self._control.seconds_left()
        run = self._begin(M.apply, M, M.dtype)
        while run.advance() and not run.proves(min(_CLOSE * run.least, -enough / sizes.mean())):
            is_late = _GROWTH * (clock.now() - began) > seconds or self._control.expired()
            if is_late and run.steps >= _LEAST_LAST_STEPS:
                break
        shifts = max(-run.bound(), 0.0) * (1 + gamma(8)) * sizes
        return shifts, -gamma(8) * S.norm_bound  # That covers the scaling.

    def _affordable(self, S: Cost, shift: float) -> float:
        """A run that needs more has so little margin that more descent is the better buy."""
        work = min(_OVERRUN * self.work(S, shift), 1e9 * self._control.seconds_left())
        return max(work, step_work(S) * _LEAST_STEPS)

    def _bound_near(self, S: Cost, shift: float, *, all_or_nothing: bool = False) -> float:
        """A bound on λmin(S): −shift if one run shows that, and else what that run does show."""
        used = shift * (1 - gamma(8)) - gamma(4) * S.norm_bound  # The rest covers the scaling.
        diagonal, max_work = S.diagonal() + used, self._affordable(S, shift)
        if diagonal.min() <= 0 or self.work(S, shift) > 4 * max_work:
            return -math.inf
        if all_or_nothing and (quicker := _congruence(S, diagonal, used)):
            is_definite = self._run(quicker.apply, quicker, float, 0.0, max_work / 2) > 0
            return -shift if is_definite else -math.inf
        M = S.congruent(1 / np.sqrt(diagonal)).minus(diagonal_matrix(-used / diagonal))
        M = M.renumbered()
        bound = self._run(M.apply, M, M.dtype, 0.0, max_work)
        return -shift if bound > 0 else (bound * float(diagonal.max()) - shift) * (1 + gamma(8))

    def prove_above(
        self, apply: Operator, like: _Sizes, dtype: DTypeLike, needed: float, max_work: float
    ) -> float | None:
        """A bound above `needed` on λmin of an operator of the size and cost of `like`.

        None as soon as it is plain that there is none within about this many nanoseconds.
        """
        bound = self._run(apply, like, dtype, needed, max_work)
        return bound if bound > needed else None

    def _run(
        self, apply: Operator, like: _Sizes, dtype: DTypeLike, needed: float, max_work: float
    ) -> float:
        run, began = self._begin(apply, like, dtype), clock.now()
        seconds = (1 - _FOR_FALLBACK) * self._control.seconds_left()
        while run.advance() and run.least > needed and not run.clears(needed):
            steps = run.steps_for(needed)
            is_late = steps / run.steps * (clock.now() - began) > seconds
            is_cut_short = run.steps > 0.8 * _LEAST_STEPS and (is_late or self._control.expired())
            if steps * step_work(like) > max_work or is_cut_short:
                break
        return run.bound()

    def _begin(self, apply: Operator, like: _Sizes, dtype: DTypeLike) -> _Run:
        self._runs += 1  # The shares of the probability sum to 1 over all runs.
        probability = FAILURE_PROBABILITY / (self._runs * (self._runs + 1))
        return _Run(apply, like, start_for(self._generator, like.n, dtype), probability)
