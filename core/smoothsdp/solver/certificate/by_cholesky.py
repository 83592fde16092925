"""λmin(S) ≥ −σ − ‖E‖ because S + σI + E = LLᵀ, where E is the factorization's rounding error."""

import numpy as np

from smoothsdp.arrays import Array, Sparse, diagonal_matrix
from smoothsdp.solver import cholesky
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.rounding_errors import gamma

# An attempt factors with at most this share of its shift, and leaves the rest for rounding errors.
_USABLE = 0.9
# A factorization this quick is worth repeating for a tighter bound.
_CHEAP_NANOSECONDS = 1e8


class CholeskyProver:
    def __init__(self, plan: cholesky.Plan) -> None:
        self._plan = plan
        self._work = plan.flops / 30 + 20 * plan.entries + 300 * len(plan.order)

    def work(self, S: Cost, shift: float) -> float:
        return self._work

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        if proof := _read_off_diagonal(S):
            return proof if proof.lambda_min >= -shift else None
        generous = _USABLE * shift
        # An estimate this near zero marks an exact solution, which deserves a tight bound.
        shifts = [generous / 1000, generous] if -estimate < generous / 1e5 else [generous]
        for tried in shifts:
            proof = self._factor(S, tried, estimate, (1 - _USABLE) * shift)
            if proof is not None and proof.lambda_min >= -shift:
                return proof
        return None

    def settle(self, S: Cost, shift: float, estimate: float, tight: bool) -> Proof:
        if proof := _read_off_diagonal(S):
            return proof
        failed = -estimate
        shift = max(_USABLE * shift, 1.05 * failed, gamma(4) * S.norm)
        growth = 2.0 if tight else 8.0
        # This ends: from 2‖S‖∞ on, the matrix is strongly diagonally dominant.
        while (proof := self._factor(S, shift, estimate, 0.1 * shift)) is None:
            if not shift < 1e3 * S.norm:
                raise FloatingPointError("the slack matrix has entries that are not finite")
            failed, shift, growth = shift, growth * shift, min(2 * growth, 16)
        # Bisect what the growing steps have skipped.
        slack = 1.2 if self._work < _CHEAP_NANOSECONDS else 4.0
        while tight and failed > 0 and shift > slack * failed:
            middle = float(np.sqrt(failed * shift))
            if tighter := self._factor(S, middle, estimate, 0.1 * middle):
                proof, shift = tighter, middle
            else:
                failed = middle
        return proof

    def _factor(self, S: Cost, shift: float, estimate: float, error_budget: float) -> Proof | None:
        shifted = _shifted(S.explicit(), shift)
        factor = cholesky.factor(self._plan, shifted)
        if factor is None:
            return None
        error = factor.worst_case_error()
        if error > min(error_budget, shift):
            error = factor.measured_error()
        # Adding the shift rounded the diagonal, and the sum below rounds too.
        error += gamma(4) * (float(shifted.diagonal().max()) + shift + error)
        return Proof(-(shift + error), estimate, "cholesky", solve=factor.solve)


def _shifted(matrix: Sparse | Array, shift: float) -> Sparse | Array:
    n = matrix.shape[0]
    if not isinstance(matrix, np.ndarray):
        return matrix + diagonal_matrix(np.full(n, shift))
    shifted = matrix.copy()
    shifted.flat[:: n + 1] += shift
    return shifted


def _read_off_diagonal(S: Cost) -> Proof | None:
    """A diagonal S is its own factorization LDLᵀ, so that λmin is exact, even for S = 0."""
    matrix, diagonal = S.explicit(), S.diagonal()
    entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if np.count_nonzero(entries) > np.count_nonzero(diagonal):
        return None
    return Proof(float(diagonal.min()), float(diagonal.min()), "cholesky")
