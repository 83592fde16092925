"""The proof that S + σI ⪰ 0, by a factor of the sparse matrix whose Schur complement that is.

Nothing limits the positions, so roundoff in their rows cannot be paid for by a shift, as it is in
the rows of Y. They are lowered by a *margin* beforehand, and the errors must come out below it.

Along the solution, a margin would cost its product with the squared size of the whole map. So the
positions are first taken from where they are now, t = s + R_anchor·t̂. This changes no Schur
complement, and s is 0 at the solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals, Sparse, diagonal_matrix
from smoothsdp.solver.linalg.cholesky import Factor
from smoothsdp.solver.linalg.roundoff import gamma, long_gamma
from smoothsdp.solver.poses.reduced import Poses, factored, gram

# The first margin, in multiples of the errors in the factor of the positions' block alone. With
# the rotations the rows of the factor are longer: the errors were 10 to 200 times as large.
_FIRST_MARGIN = 1000
# A margin that has to change becomes this multiple of the errors that were seen.
_NEXT_MARGIN = 2
_MOST_MARGINS = 4
# Measuring the errors takes four arrays of the factor's size, which is 2 GB at so many entries.
_MOST_MEASURED = 62_500_000


@dataclass(frozen=True)
class Proven:
    """λmin(C − 𝒜*(multipliers)) ≥ −shift, and no answer costs less than the bound."""

    multipliers: Reals
    shift: float
    bound: float

    @classmethod
    def of_squares(cls, point: Poses) -> "Proven":
        """What holds of any sum of squares."""
        return cls(np.zeros_like(point.multipliers), 0.0, 0.0)


class Prover:
    """For the multipliers of one point."""

    def __init__(self, point: Poses, gives_up: Callable[[], bool]) -> None:
        reduced, n = point.reduced, len(point.Y)
        self._point, self._gives_up = point, gives_up
        self._plan = reduced.layout.plan_with(reduced.network.d, 1)
        present = _from_anchors(point)
        misfits = sparse.hstack([reduced.turns + reduced.moves @ present, reduced.moves], "csr")
        # Long doubles keep the digits of the anchors' rows, which are sums over all edges.
        whole = gram(misfits, reduced.weights.astype(np.longdouble), misfits).astype(float)
        own = point.adjoint.matrix
        padded = own.data, own.indices, np.pad(own.indptr, (0, whole.shape[0] - n), "edge")
        adjoint = sparse.csr_array(padded, whole.shape)
        self._matrix, ones = whole - adjoint, np.ones(whole.shape[0])
        terms = abs(misfits).T @ (reduced.weights * (abs(misfits) @ ones)) + abs(adjoint) @ ones
        counts = np.bincount(misfits.indices, minlength=len(ones))
        self._forming = (gamma(4) + (counts + 2) * (long_gamma(1) - gamma(1))) * terms
        """Bounds the errors of each row, with those of adding the shift and of lowering μ."""
        sizes = reduced.sizes + abs(reduced.moves) @ (abs(present) @ ones[:n])
        self._misread = gamma(2 * reduced.network.d + 6) * math.sqrt(reduced.weights @ sizes**2)
        """How far roundoff in the entries of the misfits can move the root of the cost."""
        self._margins = _FIRST_MARGIN * reduced.of_laplacian.worst_case_row_errors()
        self.factor: Factor | None = None
        """That of the latest attempt which found one."""

    def attempt(self, shift: float, budget: float) -> Proven | None:
        """Errors that would lower the bound by more than the budget are worth measuring."""
        n = len(self._point.Y)
        for _ in range(_MOST_MARGINS):
            added = np.r_[np.full(n, shift), -self._margins]
            matrix = self._matrix + diagonal_matrix(added)
            if not (factor := factored(self._plan, matrix, self._gives_up)):
                return None
            self.factor, forming = factor, self._forming + gamma(2) * abs(added)
            errors = forming + factor.worst_case_row_errors()
            if errors[:n].sum() > budget and self._plan.entries <= _MOST_MEASURED:
                errors = forming + factor.measured_row_errors()
            is_covered, self._margins = errors[n:] <= self._margins, _NEXT_MARGIN * errors[n:]
            if is_covered.all():
                return self._with(shift, errors[:n])
        return None

    def _with(self, shift: float, errors: Reals) -> Proven:
        """Each row's error lowers its own multiplier."""
        manifold, multipliers = self._point.manifold, self._point.multipliers.copy()
        multipliers[manifold.b != 0] -= errors
        terms = np.r_[multipliers[manifold.b != 0], -shift * manifold.n]
        dual = math.fsum(terms.tolist()) - gamma(2) * shift * manifold.n
        root = max(math.sqrt(max(dual, 0.0)) * (1 - gamma(4)) - self._misread, 0.0)
        return Proven(multipliers, shift, root**2 * (1 - gamma(4)))


def _from_anchors(point: Poses) -> Sparse:
    """The matrix that gives T from the blocks of the anchors, exactly so at rank d."""
    layout, d = point.reduced.layout, point.reduced.network.d
    anchors = layout.components.head_of[layout.free]
    present = np.einsum("kij,kj->ki", point.blocks[anchors], point.T)
    columns = (d * anchors[:, None] + np.arange(d)).astype(np.int32)
    indptr = d * np.arange(len(anchors) + 1, dtype=np.int32)
    return sparse.csr_array(
        (present.ravel(), columns.ravel(), indptr), (len(anchors), len(point.Y))
    )
