"""A bound on λmin(S) that holds with overwhelming probability, where no factor fits in memory.

After k steps from a random start, the least Ritz value exceeds λmin by more than ε·(λmax − λmin)
with probability at most 1.648·√n·exp(−√ε·(2k − 1)) (Kuczyński and Woźniakowski, 1992), whatever
the spectrum. The same holds at the upper end, so one run also bounds λmax − λmin. A complex
matrix counts as the real one of twice its size.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from smoothsdp.arrays import gaussian
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.lanczos import Lanczos, Operator
from smoothsdp.solver.rounding_errors import gamma

FAILURE_PROBABILITY = 1e-9

_PILOT_STEPS = 20
_MAX_STEPS = 1_000_000


def step_work(S: Cost) -> float:
    """Nanoseconds for one step, roughly. A product with one column is far from full speed."""
    return 8 * S.work + 1e4


def steps_needed(n: int, relative_error: float, probability: float = FAILURE_PROBABILITY) -> int:
    """The steps after which both ends are within ε of the spread, but for this probability."""
    return math.ceil((_exponent(n, probability) / math.sqrt(max(relative_error, 1e-30)) + 1) / 2)


def _exponent(n: int, probability: float) -> float:
    return math.log(2 * 1.648 * math.sqrt(n) / probability)


def _size(n: int, dtype: DTypeLike) -> int:
    return 2 * n if np.dtype(dtype).kind == "c" else n


class LanczosProver:
    def __init__(self, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self._runs = 0

    def work(self, S: Cost, shift: float) -> float:
        return step_work(S) * steps_needed(
            _size(S.n, S.dtype), shift / (4 * S.norm + shift + 1e-300)
        )

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        proof = self._run(S, 0.7 * (shift + estimate), estimate, -shift)
        return proof if proof is not None and proof.lambda_min >= -shift else None

    def settle(self, S: Cost, shift: float, estimate: float, tight: bool) -> Proof:
        proof = self._run(S, max(shift / 2, -estimate / 10), estimate, -math.inf)
        assert proof is not None
        return proof

    def prove_above(
        self, apply: Operator, like: Cost, dtype: DTypeLike, needed: float, max_work: float
    ) -> float | None:
        """A bound above `needed` on λmin of an operator of the size and cost of `like`, or None."""
        n, probability = _size(like.n, dtype), self._next_probability()
        pilot = Lanczos(apply, gaussian(self._generator, (like.n, 1), dtype))
        steps = _PILOT_STEPS + 1
        while steps > 4 * pilot.steps and not pilot.exhausted:
            least, largest = pilot.run(max(pilot.steps, _PILOT_STEPS)).extremes()
            steps = steps_needed(
                n, (least - needed) / (2 * (largest - least) + 1e-300), probability
            )
            steps = max(steps, steps_needed(n, 0.02, probability))
            if least <= needed or steps * step_work(like) > max_work:
                return None
        found = self._widened(apply, like, dtype, steps, probability, needed)
        return found[0] if found and found[0] > needed else None

    def _run(self, S: Cost, widening: float, estimate: float, hopeless: float) -> Proof | None:
        """Run for about this widening, but give up at a Ritz value below `hopeless`."""
        n, probability = _size(S.n, S.dtype), self._next_probability()
        pilot = Lanczos(S.apply, gaussian(self._generator, (S.n, 1), S.dtype))
        least, largest = pilot.run(_PILOT_STEPS).extremes()
        spread = 1.1 * (largest - least) + 1e-300
        affordable = min(self._control.seconds_left() * 1e9 / step_work(S), _MAX_STEPS)
        steps = max(
            int(min(steps_needed(n, widening / spread, probability), affordable)),
            steps_needed(n, 0.02, probability),
        )
        if not (found := self._widened(S.apply, S, S.dtype, steps, probability, hopeless)):
            return None
        return Proof(found[0], min(found[1], estimate), "lanczos", FAILURE_PROBABILITY)

    def _next_probability(self) -> float:
        """These shares of the probability sum to 1 over all runs."""
        self._runs += 1
        return FAILURE_PROBABILITY / (self._runs * (self._runs + 1))

    def _widened(
        self,
        apply: Operator,
        like: Cost,
        dtype: DTypeLike,
        steps: int,
        probability: float,
        hopeless: float,
    ) -> tuple[float, float] | None:
        """The bound and the Ritz value. The theorem needs `steps` fixed before the start is."""
        lanczos = Lanczos(apply, gaussian(self._generator, (like.n, 1), dtype))
        while lanczos.steps < steps and not lanczos.exhausted:
            lanczos.run(min(max(lanczos.steps // 2, _PILOT_STEPS), steps - lanczos.steps))
            least, largest = lanczos.extremes()
            if least < hopeless:
                return None
        epsilon = (_exponent(_size(like.n, dtype), probability) / (2 * steps - 1)) ** 2
        rounding = gamma(16 * steps + like.longest_sum) * 2 * like.norm_bound
        return least - epsilon * (largest - least) / (1 - 2 * epsilon) - rounding, least
