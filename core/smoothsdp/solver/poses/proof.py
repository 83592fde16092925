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
# the rotations they are larger, on the public graphs by up to 80 times.
_FIRST_MARGIN = 120
# A margin that has to change becomes this multiple of the errors that were seen.
_NEXT_MARGIN = 2
_MOST_MARGINS = 4
# A shift that is too small beside the margins grows by this factor.
_GROWTH = 4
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
        self._plan = reduced.layout.plan_of_whole
        present = _from_anchors(point)
        misfits = sparse.hstack([reduced.turns + reduced.moves @ present, reduced.moves], "csr")
        # Long doubles keep the digits of the anchors' rows, which are sums over all edges.
        whole = gram(misfits, reduced.weights.astype(np.longdouble), misfits).astype(float)
        own = point.adjoint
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
        stiffness = point.row_curvature
        self._spread = (1 + stiffness / (stiffness.mean() or 1)) / 2
        """Half of a shift is the same for all rows, and the rest goes to the stiff ones."""

    def factor(self, shift: float, margins: Reals | None = None) -> Factor | None:
        """Without margins it proves nothing, but shows whether the shift can be enough."""
        added = self._added(shift, margins)
        return factored(self._plan, self._matrix + diagonal_matrix(added), self._gives_up)

    def attempt(self, shift: float, budget: float) -> Proven | None:
        """With margins that are only guessed, so that one factorization is usually enough.

        Errors that would lower the bound by more than the budget are worth measuring.
        """
        errors = self._point.reduced.of_laplacian.worst_case_row_errors()
        return self._with_margins(shift, _FIRST_MARGIN * errors, budget)

    def settle(self, shift: float, budget: float, plain: Factor) -> Proven | None:
        """With the least margins, given the factor for this shift without any."""
        n = len(self._point.Y)
        for allowed in (budget, 0.0):
            margins = _NEXT_MARGIN * self._errors(plain, self._added(shift), allowed)[n:]
            if proven := self._with_margins(shift, margins, allowed):
                return proven
        while not proven and shift < self._point.value / n and not self._gives_up():
            proven = self._with_margins(shift := _GROWTH * shift, margins, 0.0)
        return proven

    def _with_margins(self, shift: float, margins: Reals, budget: float) -> Proven | None:
        n = len(self._point.Y)
        for _ in range(_MOST_MARGINS):
            if not (factor := self.factor(shift, margins)):
                return None
            errors, factor = self._errors(factor, self._added(shift, margins), budget), None
            if (errors[n:] <= margins).all():
                return self._with(shift / 2, errors[:n] + (shift * self._spread - shift / 2))
            margins = np.maximum(margins, _NEXT_MARGIN * errors[n:])
        return None

    def _added(self, shift: float, margins: Reals | None = None) -> Reals:
        margins = np.zeros(len(self._point.T)) if margins is None else margins
        return np.concatenate([shift * self._spread, -margins])

    def _errors(self, factor: Factor, added: Reals, budget: float) -> Reals:
        """An e for which the exact matrix, with this on its diagonal, is at least −diag(e)."""
        forming: Reals = self._forming + gamma(6) * abs(added)
        errors = forming + factor.worst_case_row_errors()
        if errors[: len(self._point.Y)].sum() > budget and self._plan.entries <= _MOST_MEASURED:
            return forming + factor.measured_row_errors()
        return errors

    def _with(self, shift: float, errors: Reals) -> Proven:
        """What a row needs beyond the common shift lowers its own multiplier."""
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
