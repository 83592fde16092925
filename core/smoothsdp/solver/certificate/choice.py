"""Which method of proof a problem gets, decided from its pattern before anything is factored."""

import time

from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.certificate.proof import Prover
from smoothsdp.solver.control import Control
from smoothsdp.solver.sdp import Sdp

# A factorization shorter than this is always worth its certainty.
SHORT_NANOSECONDS = 2e9
_INSTANT = 1e8
_QUICKLY_ORDERED = 20_000
_LARGE = 500_000


def choose_prover(sdp: Sdp, shift: float, lanczos: LanczosProver, control: Control) -> Prover:
    """Cholesky, unless its factor does not fit, or it would take long and Lanczos would not."""
    cost = sdp.scaled_cost
    # The factor of a large matrix takes gigabytes, and so it has to be the faster way too.
    allowance = (4 if cost.n < _LARGE else 1) * lanczos.work(cost, shift)
    # One factorization must fit in the time limit, and several if they are long.
    left = (control.deadline - time.monotonic()) * 1e9
    affordable = max(_INSTANT, min(SHORT_NANOSECONDS, 0.6 * left), min(allowance, left / 4))
    if cost.n >= _LARGE and 10_000 * cost.n > affordable:  # No factor is quicker than this.
        return lanczos
    # On a large graph that is hard to separate, even finding an order would outlast the solve.
    if cost.n > _QUICKLY_ORDERED and (cost.widest_front / 3) ** 3 / 100 > affordable:
        return lanczos
    factorizer = sdp.factorizer
    return CholeskyProver(factorizer) if factorizer and factorizer.work <= affordable else lanczos
