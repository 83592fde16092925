"""Phase retrieval by PhaseCut (Waldspurger, d'Aspremont and Mallat, 2015): x from b = |Ax|.

min ‖Ax − b∘u‖² over x leaves uᴴCu in the phases u, with C = diag(b)(I − AA⁺)diag(b).
"""

from typing import Literal

import numpy as np
from pydantic import PrivateAttr
from scipy import linalg

from smoothsdp.arrays import Array, diagonal_matrix, gaussian, hermitian, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.dense import LARGEST, SMALLEST
from smoothsdp.inputs.matrices import DenseMatrix, Vector
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import check_scale
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.answers import array_in
from smoothsdp.problems.base import Example, Problem
from smoothsdp.result import Answer
from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding import Relaxed
from smoothsdp.solver.rounding_errors import gamma
from smoothsdp.solver.sdp import Sdp

_POWER_STEPS = 60


class PhaseRetrieval(Problem):
    """Minimise ‖|Ax| − magnitudes‖², with a bound that no x goes below. x is complex if A is."""

    main_input = "A"
    examples = (
        Example(
            "phase_retrieval",
            "Four magnitudes of a real signal: it is ±(3, −1)",
            {
                "kind": "phase_retrieval",
                "A": [[1, 0], [0, 1], [1, 1], [1, -2]],
                "magnitudes": [3, 1, 2, 5],
            },
        ),
    )

    kind: Literal["phase_retrieval"]
    A: DenseMatrix
    """One row for each measurement."""
    magnitudes: Vector
    """|Ax|, and not its square."""

    _basis: Array = PrivateAttr()
    _inverse: Array = PrivateAttr()

    def check(self, field: FieldReading) -> None:
        b, (m, k) = self.magnitudes, self.A.shape
        if len(b) != m:
            raise InvalidProblem(f"there are {len(b)}, but A has {m} rows", "magnitudes")
        if (is_wrong := (b.imag != 0) | (b.real < 0)).any():
            at = int(is_wrong.argmax())
            raise InvalidProblem(
                f"entry {at} is {b[at]:g}, but none can be negative or complex", "magnitudes"
            )
        if b.any() and not SMALLEST <= b.max() ** 2 <= LARGEST:
            raise InvalidProblem(f"the largest is {b.max():g}; rescale the data", "magnitudes")
        check_scale(self.A, "A")
        unknowns = 2 * k if is_complex(self.A) else k + 1
        if m < unknowns:
            field.warn(
                "underdetermined",
                f"{m} magnitudes cannot determine {k} unknowns, so many x fit them; A has a row "
                "for each measurement",
            )

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(len(self.A)), is_complex(self.A))

    def relax(self) -> Sdp:
        self._decompose()
        b, (m, rank) = self.magnitudes, self._basis.shape
        if rank == m:  # Every u fits exactly.
            return Sdp(as_cost(diagonal_matrix(np.zeros(m))), self.manifold())
        cost = as_cost(LowRank(diagonal_matrix(b * b), b[:, None] * self._basis, -np.ones(rank)))
        error = gamma(32) * float(b @ b)  # The basis is orthonormal to a few roundings.
        return Sdp(cost, self.manifold(), error=error, guess=self._spectral_start)

    def _decompose(self) -> None:
        """Find an orthonormal basis of the range of A, and the `inverse` with A·inverse = basis."""
        lengths = np.linalg.norm(self.A, axis=0)
        lengths[lengths == 0] = 1
        basis, triangle = linalg.qr(self.A / lengths, mode="economic", overwrite_a=True)
        left, singular, right = linalg.svd(triangle, full_matrices=False)
        kept = singular > 1e-13 * singular[0]
        self._inverse = hermitian(right[kept]) / singular[kept] / lengths[:, None]
        if kept.all():
            self._inverse = self._inverse @ hermitian(left)
        else:
            basis = basis @ left[:, kept]
        self._basis = basis

    def _spectral_start(self, sdp: Sdp) -> Array:
        """The phases of the leading eigenvector of Σ T(b_i)·a_ia_iᴴ, for T(b) = 1 − 1/(b² + c)."""
        basis, generator = self._basis, np.random.default_rng(self.options.seed)
        relative = self.magnitudes**2 / np.maximum((abs(basis) ** 2).sum(axis=1), 1e-300)
        relative /= np.median(relative) / 0.7 or 1
        weights = (relative / (relative + 0.3))[:, None]
        width = min(4, basis.shape[1])
        vectors = gaussian(generator, (basis.shape[1], width), basis.dtype)
        for _ in range(_POWER_STEPS):
            image = (basis.T @ ((weights - 0.3) * (basis @ vectors)).conj()).conj()
            vectors = np.linalg.qr(image)[0]
        image = basis @ vectors
        leading = np.linalg.eigh(hermitian(image) @ (weights * image))[1][:, -1:]
        return sdp.manifold.restore(image @ leading) if width else np.ones((len(basis), 1))

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        def answer(phases: Array) -> Answer:
            along = (self.magnitudes * phases).conj() @ self._basis
            return Answer(x=self._inverse @ along.conj())

        found = relaxed.round()
        return answer(found.best), answer(found.before_polish)

    def evaluate(self, answer: Answer) -> float:
        x = array_in(answer.x, (self.A.shape[1],), complex if is_complex(self.A) else float)
        return float(((abs(self.A @ x) - self.magnitudes) ** 2).sum())
