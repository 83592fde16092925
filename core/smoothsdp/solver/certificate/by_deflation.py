"""A quick Lanczos proof for solutions of low rank, where S has a gap above its few zeros.

Let Q be an orthonormal basis of the axes that Y uses, T = QᴴSQ and R = SQ − QT. If S ⪰ g on the
complement of Q, then λmin(S) ≥ t − ‖R‖²/(g − t) for any t ≤ λmin(T) below g. Lanczos has only to
show that g is well above 0, which takes tens of steps where the plain proof takes thousands.
"""

import numpy as np

from smoothsdp.arrays import Array, hermitian
from smoothsdp.solver.certificate.by_lanczos import FAILURE_PROBABILITY, LanczosProver
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.roundoff import gamma


def attempt_deflated(
    lanczos: LanczosProver, S: Cost, basis: Array, shift: float, max_work: float
) -> Proof | None:
    """Prove λmin(S) ≥ −shift within about this many nanoseconds, or return None."""
    Q = np.ascontiguousarray(np.linalg.qr(basis)[0])
    SQ, count = S.apply(Q), Q.shape[1]
    T = hermitian(Q) @ SQ
    T = (T + hermitian(T)) / 2
    # Bounds on the roundoff in T and R, and on how far Q is from orthonormal.
    summing = gamma(S.n + 4 * count) * count
    error = gamma(S.longest_sum + 4) * count**0.5 * S.norm_bound + 2 * summing * np.linalg.norm(SQ)
    stretch = 1 + 2 * (float(np.linalg.norm(hermitian(Q) @ Q - np.eye(count))) + summing)
    ritz = float(np.linalg.eigvalsh(T)[0])
    t = stretch * (min(ritz, 0.0) - float(error))
    coupling = stretch**2 * float(np.linalg.norm(SQ - Q @ T) + error) ** 2
    if t <= -shift:
        return None

    def lifted(v: Array) -> Array:
        """S with the directions of Q lifted into its spectrum. It equals S on their complement."""
        product = S.apply(v)
        product += Q @ (S.norm / 2 * (Q.T @ v.conj()).conj())
        return product

    needed = max(t + 1.1 * coupling / (shift + t), 0.0)
    g = lanczos.prove_above(lifted, S, Q.dtype, needed, max_work / (1 + count * S.n / (8 * S.work)))
    if g is None:
        return None
    bound = (t - coupling / (g - t)) * (1 + gamma(8))
    return Proof(bound, ritz, "lanczos", FAILURE_PROBABILITY)
