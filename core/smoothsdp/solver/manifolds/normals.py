"""The matrices A_iY, which span the normal space at Y, and their Gram system."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, as_reals, compact, diagonal_matrix, flat, inner
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg import cholesky
from smoothsdp.solver.linalg.elimination import Plan, plan_for
from smoothsdp.solver.linalg.factoring import MAX_FACTOR_ENTRIES
from smoothsdp.solver.linalg.lanczos import Lanczos
from smoothsdp.solver.manifolds.diagonal import row_dots

# Added to the Gram matrix of unit normals, so that dependent ones get bounded multipliers.
_REGULARIZATION = 1e-13
# Unit normals count as dependent when an eigenvalue of their Gram matrix is below this.
_DEPENDENT = 1e-10


class NormalSpaces:
    """What the normal spaces at all points share: which rows of each A_iY can be non-zero."""

    def __init__(self, equalities: Equalities) -> None:
        n, m = equalities.n, len(equalities.b)
        keys = equalities.owner.astype(np.int64) * n + equalities.row
        keys, slot = np.unique(keys, return_inverse=True)
        self.owner, self.row = np.divmod(keys, n)
        self.starts = np.searchsorted(self.owner, np.arange(m + 1))
        self.stacked = sparse.csr_array((equalities.data, (slot, equalities.col)), (len(keys), n))
        """The rows of all A_i that have entries."""
        self.absolute, self.sizes = abs(self.stacked), equalities.sizes
        self.is_dense = m * n <= 4 * len(keys) + 5000

    @cached_property
    def plan(self) -> Plan:
        m, n = len(self.sizes), self.stacked.shape[1]
        pattern: Sparse | Reals = np.broadcast_to(1.0, (m, m))
        if not self.is_dense:
            touches = sparse.csr_array((np.ones(len(self.row)), self.row, self.starts), (m, n))
            pattern = compact(sparse.csr_array(touches @ touches.T + diagonal_matrix(np.ones(m))))
        if not (plan := plan_for(pattern, MAX_FACTOR_ENTRIES)):
            raise MemoryError("the Gram matrix of the constraints is too large to factor")
        return plan

    def at(self, Y: Array) -> "Normals":
        return Normals(self, Y)

    def sums(self, by_row: Reals) -> Reals:
        return np.bincount(self.owner, by_row, len(self.sizes)).astype(float, copy=False)


class Normals:
    def __init__(self, spaces: NormalSpaces, Y: Array) -> None:
        self._spaces, self.Y = spaces, Y
        self._rows = np.ascontiguousarray(spaces.stacked @ Y)
        self.values = spaces.sums(row_dots(self._rows, Y[spaces.row]))
        """𝒜(YYᴴ)."""

    @cached_property
    def term_sizes(self) -> Reals:
        """The most that each value could be, with no cancellation."""
        spaces, lengths = self._spaces, np.linalg.norm(self.Y, axis=1)
        return spaces.sums(lengths[spaces.row] * (spaces.absolute @ lengths))

    @cached_property
    def _lengths(self) -> Reals:
        lengths = np.sqrt(self._spaces.sums(row_dots(self._rows, self._rows)))
        return np.maximum(
            lengths, 1e-12 * self._spaces.sizes * math.sqrt(inner(self.Y, self.Y) or 1)
        )

    @cached_property
    def _units(self) -> Sparse | Reals:
        """Row i is A_iY as a real vector, divided by its length."""
        spaces = self._spaces
        rows = as_reals(self._rows) / self._lengths[spaces.owner, None]
        m, n, width = len(spaces.sizes), len(self.Y), rows.shape[1]
        if spaces.is_dense:
            units = np.zeros((m, n, width))
            units[spaces.owner, spaces.row] = rows
            return units.reshape(m, -1)
        columns = (spaces.row[:, None] * width + np.arange(width)).reshape(-1)
        return sparse.csr_array((rows.reshape(-1), columns, spaces.starts * width), (m, n * width))

    @cached_property
    def _transposed(self) -> Sparse | Reals:
        units = self._units
        return units.T if isinstance(units, np.ndarray) else sparse.csr_array(units.T)

    @cached_property
    def _gram(self) -> Sparse | Reals:
        gram: Sparse | Reals = self._units @ self._transposed
        return gram

    @cached_property
    def _factor(self) -> cholesky.Factor:
        return self._factor_with(np.zeros(len(self.values)))

    def _factor_with(self, diagonal: Reals) -> cholesky.Factor:
        for regularization in _REGULARIZATION * 100.0 ** np.arange(8):
            gram, added = self._gram, diagonal + regularization
            if isinstance(gram, np.ndarray):
                gram = gram + np.diag(added)
            else:
                gram = compact(gram + diagonal_matrix(added))
            if factor := cholesky.factor(self._spaces.plan, gram):
                return factor
        raise FloatingPointError("the Gram matrix has entries that are not finite")

    def solve_gram(self, right: Reals, damping: Reals | None = None) -> Reals:
        """(G + diag(damping))⁻¹·right, for G_ij = ⟨A_iY, A_jY⟩."""
        lengths = self._lengths
        if damping is None or not damping.any():
            factor = self._factor
        else:
            factor = self._factor_with(damping / lengths**2)
        return factor.solve((right / lengths)[:, None])[:, 0] / lengths

    def combine(self, coefficients: Reals) -> Reals:
        """Σ coefficients_i·A_iY, as a real vector."""
        combination: Reals = self._transposed @ (coefficients * self._lengths)
        return combination

    def remove_from(self, U: Array) -> Reals:
        """Subtract from U its normal part, 𝒜*(μ)Y, and return μ."""
        vector, multipliers = flat(U), np.zeros(len(self.values))
        for _ in range(2):  # The second pass removes what the regularization left.
            step = self.solve_gram(self._lengths * (self._units @ vector))
            vector -= self.combine(step)
            multipliers += step
        return multipliers

    def are_independent(self, b: Reals) -> bool:
        typical = self._spaces.sizes * math.sqrt(inner(self.Y, self.Y) / len(self.Y))
        if ((b == 0) & (self._lengths <= math.sqrt(_DEPENDENT) * typical)).any():
            return False
        start = np.random.default_rng(0).standard_normal((len(b), 1))
        return Lanczos(self._factor.solve, start).run(12).extremes()[1] < 1 / _DEPENDENT
