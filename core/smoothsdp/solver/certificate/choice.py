"""Which method of proof a problem gets, decided from its pattern before anything is factored."""

from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.certificate.proof import Prover
from smoothsdp.solver.control import Control
from smoothsdp.solver.sdp import Sdp

# A factorization shorter than this is always worth its certainty.
SHORT_NANOSECONDS = 2e9


def choose_prover(sdp: Sdp, shift: float, lanczos: LanczosProver, control: Control) -> Prover:
    """Cholesky, unless its factor does not fit, or it would take long and Lanczos would not."""
    if (factorizer := sdp.factorizer) is None:
        return lanczos
    affordable = min(4 * lanczos.work(sdp.scaled_cost, shift), control.seconds_left() * 1e9 / 4)
    if factorizer.work <= max(SHORT_NANOSECONDS, affordable):
        return CholeskyProver(factorizer)
    return lanczos
