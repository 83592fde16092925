"""How high a node's bound must be to close it, and what a bound means for the user's problem."""

import math

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.solver.judge.measures import precision
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.search.forms import Form

# A node closes a little early, so that roundoff cannot leave the final gap just too wide.
_SHARE = 0.999
# Entries count as multiples of a number if they miss them by less than this share of the largest.
_NEARLY = 1e-11
# A term of low rank is multiplied out, in the search for a step, up to so many rows.
_MOST_ROWS = 2000


class Goal:
    """Values are those of the scaled cost, and objectives are the user's."""

    def __init__(self, sdp: Sdp, root: Form, tolerance: float, is_whole: bool) -> None:
        self._sdp, self._tolerance, self._is_whole = sdp, tolerance, is_whole
        self._precision, whole = precision(sdp, np.ones(root.n)), root.whole
        terms = abs(sdp.offset) + sdp.worth * float(abs(whole.matrix.data).sum())
        of_low_rank = sdp.worth * whole.low_rank_size
        self._noise = sdp.error + gamma(12) * terms + gamma(4 * root.n + 12) * of_low_rank
        """About the narrowest gap that roundoff leaves."""
        step, error = _step(root)
        self.step = sdp.worth * step
        """The objectives of any two answers differ by a multiple of this, but for the blur."""
        self._blur = sdp.worth * error + 2 * sdp.error + gamma(4 * root.n) * (terms + of_low_rank)

    def needed(self, value: float) -> float:
        """A node with such a bound holds nothing that is worth having beside this value."""
        sdp, objective = self._sdp, self._sdp.objective(value)
        allowed = self._tolerance * (1 - self._tolerance) * abs(objective)
        own = 1.0 if self._is_whole else max(allowed, self._precision.slight_gap(objective))
        gap = _SHARE * max(own, self.step - self._blur) - 2 * self._noise
        return value - max(gap, 2 * self._noise) / sdp.worth

    def stated(self, objective: float, bound: float) -> float:
        """The user's bound, given the objective of any answer and a bound on the values."""
        sdp, sign = self._sdp, math.copysign(1.0, self._sdp.factor)
        sizes = abs(sdp.offset) + sdp.worth * abs(bound) + abs(objective)
        proven = sdp.objective(bound) - sign * (sdp.error + gamma(4) * sizes)
        gap = sign * (objective - proven)
        if self.step:
            gap = min(gap, self.step * math.floor((gap + self._blur) / self.step) + self._blur)
        return objective - sign * (math.floor(gap) if self._is_whole else gap)


def _step(form: Form) -> tuple[float, float]:
    """A number of which the difference of any two values is a multiple, and the error in that.

    Flipping s_i changes the value by 4·s_i·Σ_j C_ij·s_j. Other signs change that by multiples of
    8·C_ij. So 8 times a common divisor of the entries will do if each row sums to an even multiple
    of it, and 4 times otherwise.
    """
    rows, entries = form.rows, form.matrix[2]
    if len(form.weights):
        if form.n > _MOST_ROWS:
            return 0.0, 0.0
        rows, columns = np.nonzero(~np.eye(form.n, dtype=bool))
        entries = form.dense[rows, columns]
    if not (divisor := _common_divisor(np.unique(abs(entries)))):
        return 0.0, 0.0
    multiples = np.rint(entries / divisor)
    is_even = not (np.bincount(rows, multiples % 2) % 2).any()
    return (8 if is_even else 4) * divisor, 2 * float(abs(entries - multiples * divisor).sum())


def _common_divisor(sizes: Reals) -> float:
    """By Euclid's algorithm, for ascending sizes. It is 0 where none is worth having."""
    divisor = largest = float(sizes[-1]) if len(sizes) else 0.0
    while divisor > 1e3 * _NEARLY * largest:
        rests = abs(sizes - divisor * np.rint(sizes / divisor))
        if (rest := float(rests.max())) <= _NEARLY * largest:
            return divisor
        while rest > _NEARLY * largest * 1e2:
            divisor, rest = rest, abs(math.remainder(divisor, rest))
        if (divisor := largest / round(largest / divisor)) > float(rests.max()) * (1 + 1e-3):
            break
    return 0.0
