"""Proves a node's bound from multipliers, in double precision and with its roundoff counted.

With S = C − diag(y) − Σγ·bbᵀ, any signs have sᵀCs ≥ Σy + Σγ + sᵀSs, since (bᵀs)² ≥ 1. So y is
lowered until S is proven semidefinite. An error E moves sᵀSs by Σ|E_ij| at most.
"""

import math

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, diagonal_matrix
from smoothsdp.low_rank import LowRank
from smoothsdp.options import SolverOptions
from smoothsdp.solver.control import Control
from smoothsdp.solver.kernels.search.forms import LONGEST, subtract_cuts
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.search.forms import Form
from smoothsdp.solver.search.nodes import Bound, Cuts
from smoothsdp.solver.staircase.floors import solve_sdp

# A search for the least loss that can be proven multiplies it by this.
_GROWTH = 2.5


class Slack:
    """S for some multipliers of a node, in its free signs. `y` leaves out the form's `diagonal`."""

    def __init__(self, form: Form, y: Reals, cuts: Cuts) -> None:
        self._form, self._y, self._cuts = form, y, cuts
        self._of_cuts = float(cuts.multipliers.sum(dtype=float))
        self.estimate = float(y.sum() + form.diagonal.sum()) + self._of_cuts
        """The bound, were S semidefinite as it is."""
        # No entry of S, and no sum in the bound, has more terms than this.
        self._share = gamma(len(cuts.multipliers) + len(form.weights) + 6)
        sizes = abs(form.matrix[2]).sum() + form.whole.low_rank_size + LONGEST**2 * self._of_cuts
        self._error = form.error + float(self._share * sizes + gamma(4) * abs(form.diagonal).sum())

    def _bound(self, y: Reals, error: float) -> Bound:
        """Given that S is semidefinite with this y, but for entries whose sizes sum to `error`."""
        form, whole_y = self._form, np.zeros(self._form.whole.n)
        whole_y[form.free] = own = form.diagonal + y
        error += self._error + self._share * float(abs(y).sum())
        value = math.fsum([*own.tolist(), self._of_cuts, -error])
        return Bound(value, whole_y, form.in_whole(self._cuts))

    def as_it_is(self) -> Bound:
        """For an S that is 0."""
        return self._bound(self._y, 0.0)

    def solved(self, Y: Array, tolerance: float, control: Control) -> Bound:
        """With the best y for these cuts, from the staircase and its certificate.

        It takes longer than a shift of all of y, but needs no dense matrix, and pays for a flaw in
        a few rows only once.
        """
        form, (literals, multipliers) = self._form, vars(self._cuts).values()
        t, a = np.nonzero(literals)
        entries = np.sign(literals[t, a]).astype(float), (t, abs(literals[t, a]) - 1)
        B = sparse.csr_array(entries, (len(literals), form.n))
        C = sparse.csr_array(tuple(form.matrix[::-1]), (form.n, form.n))
        C = sparse.csr_array(C - B.T @ diagonal_matrix(multipliers.astype(float)) @ B)
        sdp = Sdp(as_cost(LowRank(C, form.factor, form.weights)), FixedDiagonal(np.ones(form.n)))
        options, start = SolverOptions(tolerance=tolerance), Y[:, : form.n].astype(float)
        certificate = solve_sdp(sdp, options, control, start).certificate
        return self._bound(certificate.multipliers + min(certificate.lambda_min, 0.0), 0.0)


class DenseSlack(Slack):
    def __init__(self, form: Form, y: Reals, cuts: Cuts) -> None:
        super().__init__(form, y, cuts)
        self._S = form.dense.copy()
        subtract_cuts(self._S, cuts.literals, cuts.multipliers)
        self._diagonal = self._S.diagonal().copy()
        # Each row bears its share of the loss, or a light one would be charged like the heaviest.
        sizes = abs(self._diagonal - y) + form.row_sizes
        sizes += 1e-6 * sizes.mean() + 1e-300
        self._shares = sizes / sizes.sum()
        self._roundoff = gamma(form.n + 2) * form.n * float(sizes.sum())
        self._roundoff += self._error + self._share * float(abs(y).sum())

    def reach(self, needed: float) -> Bound | None:
        """A bound of at least this value, if the multipliers give one."""
        bound = self._attempt(self.estimate - needed - 2 * self._roundoff)
        return bound if bound and bound.value >= needed else None

    def settle(self, loss: float) -> Bound:
        """The first bound that holds, from one that lies `loss` below the estimate downwards."""
        loss = max(loss, self._roundoff / 4, 1e-200)
        while not (bound := self._attempt(loss)):
            if not math.isfinite(loss := _GROWTH * loss):
                raise FloatingPointError("the slack matrix has entries that are not finite")
        return bound

    def _attempt(self, loss: float) -> Bound | None:
        """A factor's error is at most γ·√(S_ii·S_jj) in each entry (Higham, 2002, theorem 10.5)."""
        n, y = self._form.n, self._y - loss * self._shares
        self._S.flat[:: n + 1] = diagonal = self._diagonal - y
        try:
            last = np.linalg.cholesky(self._S)[-1, -1]
        except np.linalg.LinAlgError:
            return None
        error = gamma(n + 2) * n * float(diagonal.sum())
        return self._bound(y, error) if math.isfinite(last) else None
