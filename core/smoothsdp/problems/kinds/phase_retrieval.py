"""Phase retrieval by PhaseCut (Waldspurger, d'Aspremont and Mallat, 2015): x from b = |Ax|.

min ‖Ax − b∘u‖² over x leaves uᴴCu in the phases u, with C = diag(b)(I − AA⁺)diag(b).
"""

import math
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg

from smoothsdp.arrays import Array, as_reals, diagonal_matrix, hermitian, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.dense import LARGEST, SMALLEST
from smoothsdp.inputs.matrices import DenseMatrix, Vector
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import check_scale
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.answers import array_in
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.ranges import Range, range_of
from smoothsdp.result import Answer, Notice
from smoothsdp.solver.linalg.accurate import accurate_product
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

# Steps of iterative refinement, which win back the digits that an ill-conditioned A takes from x.
_REFINEMENTS = 3
# None is needed if they can move Ax by less than this share of the misfit. The value would change
# by the square of that share.
_HARMLESS = 1e-8
# A is multiplied in pieces of so many entries, whose slices stay in the cache.
_PIECE = 1 << 15
# An error in C above this share of ‖magnitudes‖² is worth a warning.
_NOTICEABLE = 1e-10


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

    @cached_property
    def _range(self) -> Range:
        return range_of(self.A)

    def relax(self) -> Sdp:
        b, basis, manifold = self.magnitudes, self._range.basis, self.manifold()
        if (rank := basis.shape[1]) == len(b):  # Every u fits exactly.
            return Sdp(as_cost(diagonal_matrix(0 * b)), manifold, is_sum_of_squares=True)
        cost = as_cost(LowRank(diagonal_matrix(b * b), b[:, None] * basis, -np.ones(rank)))
        # No value is above ‖b‖², so an error of more than that leaves the bound 0.
        share = min(self._range.error + gamma(4) * (1 + math.sqrt(rank)), 2.0)
        error = share * float(b @ b)
        return Sdp(cost, manifold, error=error, guess=self._spectral_start, is_sum_of_squares=True)

    def _spectral_start(self, sdp: Sdp) -> Array:
        """The phases of the leading eigenvector of Σ T(b_i)·a_ia_iᴴ, for T(b) = 1 − 1/(b² + c)."""
        basis = self._range.basis
        if not (k := basis.shape[1]):
            return np.ones((len(basis), 1))
        relative = self.magnitudes**2 / np.maximum((abs(basis) ** 2).sum(axis=1), 1e-300)
        relative /= np.median(relative) / 0.7 or 1
        weights = np.sqrt(relative / (relative + 0.3))[:, None]
        rows = (weights * basis).astype(np.complex64 if is_complex(basis) else np.float32)
        leading = linalg.eigh(hermitian(rows) @ rows, subset_by_index=(k - 1, k - 1))[1]
        return sdp.manifold.restore(basis @ leading)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        if self._range.error > _NOTICEABLE and self._range.basis.shape[1] < len(self.A):
            relaxed.warnings.append(
                Notice(code="ill_conditioned", message=self._ill_conditioning())
            )
        found = relaxed.round()
        first = self._fitted(found.before_polish)
        return min(self._fitted(found.best), first, key=self.evaluate), first

    def _fitted(self, phases: Array) -> Answer:
        """The x for which Ax is nearest to the magnitudes with these phases."""
        wanted, inverse, basis = self.magnitudes * phases, self._range.inverse, self._range.basis
        steps = [inverse @ (wanted.conj() @ basis).conj()]
        blur = gamma(len(steps[0])) * np.linalg.norm(abs(self.A) @ abs(steps[0]))
        missing = wanted - self.A @ steps[0]
        if blur + np.linalg.norm(missing.conj() @ basis) < _HARMLESS * np.linalg.norm(missing):
            return Answer(x=steps[0])
        for _ in range(_REFINEMENTS):
            missing = wanted - self._times(steps[-1])
            steps.append(steps[-1] + inverse @ (missing.conj() @ basis).conj())
        return min((Answer(x=x) for x in steps), key=self.evaluate)

    def _ill_conditioning(self) -> str:
        cause = "A is too ill-conditioned for double precision"
        if len(left_out := self._range.left_out):
            cause = f"column {left_out[0]} of A is a combination of the others but for roundoff"
        return (
            f"{cause}, so a very large x may fit better than this one; the bound allows for that, "
            "and may be as low as 0"
        )

    def _times(self, x: Array) -> Array:
        A, x = as_reals(np.ascontiguousarray(self.A)), np.ascontiguousarray(x[:, None])
        if is_complex(self.A):  # Real numbers are sliced several times faster.
            x = as_reals(np.hstack([x, 1j * x]).reshape(-1, 1))
        pieces = np.array_split(A, min(A.size // _PIECE + 1, len(A)))
        product = np.concatenate([accurate_product(rows, x, 3)[0] for rows in pieces])
        return product.view(self.A.dtype)[:, 0]

    def evaluate(self, answer: Answer) -> float:
        x = array_in(answer.x, (self.A.shape[1],), complex if is_complex(self.A) else float)
        return float(((abs(self._times(x)) - self.magnitudes) ** 2).sum())
