"""The matrices A_iY of any constraints, in memory that follows their non-zeros.

A term of rank one, w·v·vᴴ, acts as a diagonal entry w on an extra row vᴴY below those of Y.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, aligned_copy, as_reals, hermitian
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.kernels import terms

# A row of A_i with this few real entries is applied by them, and its row of A_iY is not stored.
_MOST_DIRECT = 3


class Jacobians:
    """What is the same at every Y."""

    def __init__(self, constraints: ConstraintSet) -> None:
        A, extra = constraints.entries, constraints.n + np.arange(len(constraints.weights))
        self.n, self.m, self.factor = A.n, len(A.b), constraints.factor
        height = A.n + len(extra)
        owner, row = np.r_[A.owner, constraints.owner].astype(np.int64), np.r_[A.row, extra]
        col, data = np.r_[A.col, extra], np.r_[A.data, constraints.weights]
        _, first, slot, counts = np.unique(owner * height + row, True, True, True)
        is_stored = (counts > _MOST_DIRECT) | (np.bincount(slot, data.imag != 0, len(first)) > 0)
        place, own = np.cumsum(is_stored) - 1, is_stored[slot]
        self.stored = sparse.csr_array(
            (data[own], (place[slot[own]], col[own])), (int(is_stored.sum()), height)
        )
        entries = np.r_[first[is_stored], np.flatnonzero(~own)]
        entries = entries[np.argsort(slot[entries], kind="stable")]
        self.owner, self.rows, own = owner[entries], row[entries].astype(np.int64), own[entries]
        self.sources = np.where(own, height + place[slot[entries]], col[entries]).astype(np.int64)
        self.scales = np.where(own, 1.0, data[entries].real)
        starts = np.searchsorted(self.owner, np.arange(self.m + 1))
        self.terms = starts, self.rows, self.sources, self.scales

    def at(self, Y: Array) -> "Jacobian":
        return Jacobian(self, Y)

    def extended(self, U: Array) -> Array:
        return np.vstack([U, hermitian(self.factor) @ U]) if self.factor.size else U

    def work(self, rank: int) -> float:
        """Nanoseconds for one `measure` and one `spread`, roughly."""
        return len(self.rows) * (8 + 0.3 * rank) + 0.3 * self.factor.size * rank

    @cached_property
    def _squares(self) -> Sparse:
        """Sums a value for each term over the terms of each row."""
        shape = self.n + self.factor.shape[1], len(self.rows)
        return sparse.csr_array((self.scales**2, (self.rows, np.arange(shape[1]))), shape)

    def squares_by_row(self, weights: Reals, table: Array) -> Reals:
        summing = self._squares
        weighted = summing.data * weights[self.owner[summing.indices]]
        parts = weighted, self.sources[summing.indices], summing.indptr
        squares: Reals = sparse.csr_array(parts, (summing.shape[0], len(table))) @ abs(table) ** 2
        return squares


class Jacobian:
    def __init__(self, shared: Jacobians, Y: Array) -> None:
        self._shared, self._Y = shared, shared.extended(np.ascontiguousarray(Y))
        stored = shared.stored
        self._table = np.vstack([self._Y, stored @ self._Y]) if stored.nnz else self._Y

    @cached_property
    def values(self) -> Reals:
        """𝒜(YYᴴ)."""
        return self._measure(self._Y)

    def measure(self, U: Array, weights: Reals | None = None) -> Reals:
        """⟨A_iY, U⟩ for each i, times its weight. A weight of 0 saves the work."""
        return self._measure(self._shared.extended(U), weights)

    def _measure(self, extended: Array, weights: Reals | None = None) -> Reals:
        values = np.ones(self._shared.m) if weights is None else weights.copy()
        terms.measure(*self._shared.terms, as_reals(self._table), as_reals(extended), values)
        return values

    def add_to(self, U: Array, coefficients: Reals) -> Array:
        """U ← U + Σ coefficients_i·A_iY."""
        shared, table = self._shared, as_reals(self._table)
        if not shared.factor.size:
            terms.spread(*shared.terms, table, coefficients, as_reals(U))
            return U
        extended = np.vstack([U, 0 * self._Y[shared.n :]])
        terms.spread(*shared.terms, table, coefficients, as_reals(extended))
        np.dot(shared.factor.astype(U.dtype, copy=False), extended[shared.n :], out=U)
        U += extended[: shared.n]
        return U

    def combine(self, coefficients: Reals) -> Array:
        return self.add_to(aligned_copy(0 * self._Y[: self._shared.n]), coefficients)

    def squares(self, weights: Reals) -> Reals:
        """Σ weights_i·|A_iY|², entry by entry, without the products of different terms."""
        shared = self._shared
        squares = shared.squares_by_row(weights, self._table)
        summed: Reals = squares[: shared.n] + abs(shared.factor) ** 2 @ squares[shared.n :]
        return summed

    def term_rows(self) -> Array:
        """For each term, what it adds to its row of A_iY."""
        rows: Array = self._table[self._shared.sources] * self._shared.scales[:, None]
        return rows
