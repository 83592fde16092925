"""A bound on λmin(S) that holds with overwhelming probability, where no factor fits in memory.

After k steps from a random start, the least Ritz value exceeds λmin by more than ε·(λmax − λmin)
with probability at most 1.648·√n·exp(−√ε·(2k − 1)) (Kuczyński and Woźniakowski, 1992), whatever
the spectrum. The same holds at the upper end, so one run also bounds λmax − λmin.
"""

import math

import numpy as np

from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.lanczos import Lanczos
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


class LanczosProver:
    def __init__(self, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self._runs = 0

    def work(self, S: Cost, shift: float) -> float:
        return step_work(S) * steps_needed(S.n, shift / (4 * S.norm + shift + 1e-300))

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        proof = self._run(S, 0.7 * (shift + estimate), estimate, -shift)
        return proof if proof is not None and proof.lambda_min >= -shift else None

    def settle(self, S: Cost, shift: float, estimate: float, tight: bool) -> Proof:
        proof = self._run(S, max(shift / 2, -estimate / 10), estimate, -math.inf)
        assert proof is not None
        return proof

    def _run(self, S: Cost, widening: float, estimate: float, hopeless: float) -> Proof | None:
        """Run for about this widening, but give up at a Ritz value below `hopeless`."""
        # These shares of the probability sum to 1 over all runs.
        self._runs += 1
        probability = FAILURE_PROBABILITY / (self._runs * (self._runs + 1))
        # The theorem needs the number of steps fixed before the start is drawn.
        least, largest = self._start(S).run(_PILOT_STEPS).extremes()
        spread = 1.1 * (largest - least) + 1e-300
        affordable = min(self._control.seconds_left() * 1e9 / step_work(S), _MAX_STEPS)
        steps = max(
            int(min(steps_needed(S.n, widening / spread, probability), affordable)),
            steps_needed(S.n, 0.02, probability),
        )

        lanczos = self._start(S)
        while lanczos.steps < steps and not lanczos.exhausted:
            lanczos.run(min(max(lanczos.steps // 2, _PILOT_STEPS), steps - lanczos.steps))
            least, largest = lanczos.extremes()
            if least < hopeless:
                return None
        epsilon = (_exponent(S.n, probability) / (2 * steps - 1)) ** 2
        error = epsilon * (largest - least) / (1 - 2 * epsilon) + gamma(16 * steps) * S.norm
        return Proof(least - error, min(least, estimate), "lanczos", FAILURE_PROBABILITY)

    def _start(self, S: Cost) -> Lanczos:
        return Lanczos(S.apply, self._generator.standard_normal((S.n, 1)))
