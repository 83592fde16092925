"""Which method of proof a problem gets, decided from its pattern before anything is factored."""

from smoothsdp import clock
from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.certificate.proof import Prover
from smoothsdp.solver.control import Control
from smoothsdp.solver.sdp import Sdp

# A factorization shorter than this is always worth its certainty.
SHORT_NANOSECONDS = 2e9
# One shorter than this is done even when the time is up.
_INSTANT = 1e8
# A longer one may take so many times as long as Lanczos would: the second on a large matrix.
_PRICE_OF_CERTAINTY, _PRICE_WHEN_LARGE, _LARGE = 8, 2, 500_000
# No factor takes fewer nanoseconds a row than this.
_LEAST_A_ROW = 10_000
# Up to this size, finding an elimination order costs little beside the solve.
_QUICKLY_ORDERED = 20_000


def choose_prover(sdp: Sdp, shift: float, lanczos: LanczosProver, control: Control) -> Prover:
    """Cholesky, unless its factor does not fit, or it would take long and Lanczos would not."""
    cost = sdp.scaled_cost
    # The factor of a large matrix takes gigabytes, and so it has to be about as fast too.
    price = _PRICE_OF_CERTAINTY if cost.n < _LARGE else _PRICE_WHEN_LARGE
    allowance = price * lanczos.work(cost, shift)
    # One factorization must fit in the time limit, and several if they are long.
    left = (control.deadline - clock.now()) * 1e9
    affordable = max(_INSTANT, min(SHORT_NANOSECONDS, 0.6 * left), min(allowance, left / 4))
    if cost.n >= _LARGE and _LEAST_A_ROW * cost.n > affordable:
        return lanczos
    # On a large graph that is hard to separate, even finding an order would outlast the solve.
    if cost.n > _QUICKLY_ORDERED and (cost.widest_front / 3) ** 3 / 100 > affordable:
        return lanczos
    factorizer = sdp.factorizer
    return CholeskyProver(factorizer) if factorizer and factorizer.work <= affordable else lanczos
