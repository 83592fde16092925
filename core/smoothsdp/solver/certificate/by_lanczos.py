"""A bound on λmin(S) that holds with overwhelming probability, where no factor fits in memory.

After k steps from a random start, the least Ritz value exceeds λmin by more than ε·(λmax − λmin)
with probability at most 1.648·√n·exp(−√ε·(2k − 1)) (Kuczyński and Woźniakowski, 1992), whatever
the spectrum. The same holds at the upper end, so one run also bounds λmax − λmin. A complex
matrix counts as the real one of twice its size.

A run is looked at only after numbers of steps that are fixed in advance, and the probability is
shared among all of those. So it may stop at whichever first shows what is wanted.

What it shows is that S + σI, scaled to a unit diagonal, is positive definite. The scaling keeps a
few heavy rows from stretching the spectrum.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from smoothsdp import clock
from smoothsdp.arrays import Reals, diagonal_matrix, gaussian
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.lanczos import Lanczos, Operator
from smoothsdp.solver.linalg.roundoff import gamma

FAILURE_PROBABILITY = 1e-9

# Each look comes a tenth later than the last, so that a run overshoots by no more than that.
_GROWTH = 1.1
_LOOKS = [math.ceil(20 * _GROWTH**j) for j in range(128)]
# However short the time, a run gets about this many steps.
_LEAST_STEPS = 100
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
_LEAST_LAST_STEPS = 170
# It plans with this share of the time that is left, and ends sooner once the bound is within the
# second factor of the least Ritz value, which it cannot pass.
_OF_TIME_LEFT, _CLOSE = 0.9, 1.2
# No row is scaled as if its diagonal entry were below this share of the mean.
_LEAST_DIAGONAL = 1e-2


@dataclass(frozen=True)
class _Look:
    steps: int
    least: float
    """A Ritz value, less its roundoff."""
    spread: float
    bound: float


def step_work(S: Cost) -> float:
    """Nanoseconds for one step, roughly. A product with one column is far from full speed."""
    return 5 * S.work + 1e4


def _exponent(n: int, dtype: DTypeLike, probability: float) -> float:
    size = 2 * n if np.dtype(dtype).kind == "c" else n
    return math.log(2 * 1.648 * math.sqrt(size) * len(_LOOKS) / probability)


def _steps_for(exponent: float, margin: float, spread: float) -> float:
    return exponent / 2 * math.sqrt(spread / max(margin, 1e-30 * spread, 1e-300))


def _proof(lambda_min: float, estimate: float) -> Proof:
    return Proof(lambda_min, estimate, "lanczos", FAILURE_PROBABILITY)


class LanczosProver:
    def __init__(self, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self._runs = 0

    def work(self, S: Cost, shift: float) -> float:
        exponent = _exponent(S.n, S.dtype, FAILURE_PROBABILITY)
        return step_work(S) * _steps_for(exponent, shift, 2 * (S.typical_norm + shift))

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        return _proof(-shift, estimate) if self._bound_near(S, shift) >= -shift else None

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
        for look in self._looks(M.apply, M, M.dtype, self._next_exponent(M, M.dtype)):
            if look.bound >= min(_CLOSE * look.least, -enough / sizes.mean()):
                break
            is_late = _GROWTH * (clock.now() - began) > seconds or self._control.expired()
            if is_late and look.steps >= _LEAST_LAST_STEPS:
                break
        shifts = max(-look.bound, 0.0) * (1 + gamma(8)) * sizes
        return shifts, -gamma(8) * S.norm_bound  # That covers the scaling.

    def _affordable(self, S: Cost, shift: float) -> float:
        """A run that needs more has so little margin that more descent is the better buy."""
        work = min(_OVERRUN * self.work(S, shift), 1e9 * self._control.seconds_left())
        return max(work, step_work(S) * _LEAST_STEPS)

    def _bound_near(self, S: Cost, shift: float) -> float:
        """A bound on λmin(S): −shift if one run shows that, and else what that run does show."""
        used = shift * (1 - gamma(8)) - gamma(4) * S.norm_bound  # The rest covers the scaling.
        diagonal, max_work = S.diagonal() + used, self._affordable(S, shift)
        if diagonal.min() <= 0 or self.work(S, shift) > 4 * max_work:
            return -math.inf
        M = S.congruent(1 / np.sqrt(diagonal)).minus(diagonal_matrix(-used / diagonal))
        M = M.renumbered()
        bound = self._run(M.apply, M, M.dtype, 0.0, max_work)
        return -shift if bound > 0 else (bound * float(diagonal.max()) - shift) * (1 + gamma(8))

    def prove_above(
        self, apply: Operator, like: Cost, dtype: DTypeLike, needed: float, max_work: float
    ) -> float | None:
        """A bound above `needed` on λmin of an operator of the size and cost of `like`.

        None as soon as it is plain that there is none within about this many nanoseconds.
        """
        bound = self._run(apply, like, dtype, needed, max_work)
        return bound if bound > needed else None

    def _run(
        self, apply: Operator, like: Cost, dtype: DTypeLike, needed: float, max_work: float
    ) -> float:
        exponent, began = self._next_exponent(like, dtype), clock.now()
        seconds = (1 - _FOR_FALLBACK) * self._control.seconds_left()
        for look in self._looks(apply, like, dtype, exponent):
            steps = _steps_for(exponent, look.least - needed, look.spread)
            is_too_long = steps * step_work(like) > max_work
            is_late = steps / look.steps * (clock.now() - began) > seconds
            is_cut_short = look.steps > 0.8 * _LEAST_STEPS and (is_late or self._control.expired())
            if look.bound > needed or not look.least > needed or is_too_long or is_cut_short:
                break
        return look.bound

    def _next_exponent(self, like: Cost, dtype: DTypeLike) -> float:
        self._runs += 1  # The shares of the probability sum to 1 over all runs.
        return _exponent(like.n, dtype, FAILURE_PROBABILITY / (self._runs * (self._runs + 1)))

    def _looks(
        self, apply: Operator, like: Cost, dtype: DTypeLike, exponent: float
    ) -> Iterator[_Look]:
        lanczos = Lanczos(apply, gaussian(self._generator, (like.n, 1), dtype))
        for steps in _LOOKS:
            least, largest = lanczos.run(steps - lanczos.steps).extremes()
            least -= gamma(16 * steps + like.longest_sum) * 2 * like.norm_bound
            epsilon, spread = (exponent / (2 * steps - 1)) ** 2, largest - least
            bound = least - epsilon * spread / (1 - 2 * epsilon) if epsilon < 0.25 else -math.inf
            yield _Look(steps, least, spread, bound)
