"""Proofs in which each row of S is measured by its own terms, however large the other rows are."""

import numpy as np

from smoothsdp.arrays import Reals, diagonal_matrix, power_of_two
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.factoring import Factorizer
from smoothsdp.solver.linalg.roundoff import gamma

# These proofs only improve on another, or on no claim, so a longer one is not made.
_MOST_NANOSECONDS = 1e9
# Rows are scaled up by no more than the root of this, so that `slack`'s least weight stays nothing.
_LEAST_SIZE = 1e-60


class ByRows:
    """For S = C − 𝒜*(μ), with row and column j divided by about the root of sizes[j]."""

    def __init__(
        self, cost: Cost, constraints: ConstraintSet, multipliers: Reals, sizes: Reals
    ) -> None:
        scales = 1 / power_of_two(np.sqrt(np.maximum(sizes, _LEAST_SIZE) * (sizes > 0)))
        terms = scales * (cost.row_terms(scales) + constraints.row_terms(multipliers, scales))
        # A row without terms is exactly 0, and a 1 on its diagonal takes it out of the proof.
        is_empty = terms == 0
        self._sizes = np.where(is_empty, 0.0, scales**-2)
        scaled = constraints.slack(cost, multipliers).congruent(scales)
        self._matrix = scaled.minus(diagonal_matrix(-1.0 * is_empty))
        additions = constraints.entries.longest_sum + len(constraints.weights) + len(cost.weights)
        self._error = gamma(additions + 6) * max(float(terms.max()), 1.0)
        self._factorizer = Factorizer.of(self._matrix)

    def is_semidefinite(self) -> bool:
        shifts = self.shifts(-2 * self._error - gamma(32))
        return shifts is not None and not shifts.any()

    def shifts(self, share: float) -> Reals | None:
        """An s ≥ 0 of about share·sizes for which S + diag(s) ⪰ 0 is proven, or None."""
        if not self._factorizer or self._factorizer.work > _MOST_NANOSECONDS:
            return None
        if not (factor := self._factorizer.factor(self._matrix, share)):
            return None
        proven = share + (factor.error(abs(share) / 4) + self._error) * (1 + gamma(4))
        return max(proven, 0.0) * (1 + gamma(2)) * self._sizes if np.isfinite(proven) else None
