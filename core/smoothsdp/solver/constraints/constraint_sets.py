"""Constraints of every sort: equalities and inequalities, whose matrices may have low rank."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, hermitian
from smoothsdp.low_rank import LowRank
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg.costs import Cost, DenseCost, LowRankCost
from smoothsdp.solver.linalg.roundoff import gamma

# A smaller matrix of rank one is as quick to use by its entries.
_LEAST_FACTORED = 12
_TINY_WEIGHT = 1e-100
# Far more than the roundoff of a sum over a matrix.
_NEAR_RANK_ONE = 1e-8


@dataclass(frozen=True)
class ConstraintSet:
    """⟨A_i,X⟩ − b_i is 0, or has the sign of signs[i], which its multiplier then has too.

    A_i is its entries, plus weights[k]·v·vᴴ for each column v = factor[:, k] with owner[k] = i.

    A *soft* constraint, one with softness[i] > 0, is a term of a least-squares cost. It is never
    violated, but adds (⟨A_i,X⟩ − b_i)²/(2·softness[i]) to the cost. At the optimum its multiplier
    is (b_i − ⟨A_i,X⟩)/softness[i], and any multiplier gives a bound through `dual_terms`.
    """

    entries: Equalities
    signs: Reals
    factor: Array
    weights: Reals
    owner: Indices
    softness: Reals = field(default_factory=lambda: np.zeros(1))
    """One for each constraint, or a single 0 for all."""

    @classmethod
    def of(cls, entries: Equalities) -> "ConstraintSet":
        no_terms = np.zeros((entries.n, 0)), np.zeros(0), np.zeros(0, np.int64)
        return cls(entries, np.zeros(len(entries.b)), *no_terms)

    @classmethod
    def joined(cls, n: int, pieces: Sequence["ConstraintSet"]) -> "ConstraintSet":
        counts = np.cumsum([0, *(len(piece.b) for piece in pieces)])
        return cls(
            Equalities.joined(n, [piece.entries for piece in pieces]),
            np.concatenate([piece.signs for piece in pieces]),
            np.hstack([np.zeros((n, 0)), *(p.factor for p in pieces if len(p.weights))]),
            np.concatenate([piece.weights for piece in pieces]),
            np.concatenate([piece.owner + at for piece, at in zip(pieces, counts, strict=False)]),
            np.concatenate([np.broadcast_to(piece.softness, len(piece.b)) for piece in pieces]),
        )

    def subset(self, is_kept: Array) -> "ConstraintSet":
        A, number, terms = self.entries, np.cumsum(is_kept) - 1, is_kept[self.owner]
        entries = A.select(is_kept[A.owner])
        return ConstraintSet(
            replace(entries, b=A.b[is_kept], owner=number[entries.owner]),
            self.signs[is_kept],
            self.factor[:, terms],
            self.weights[terms],
            number[self.owner[terms]],
            np.broadcast_to(self.softness, len(A.b))[is_kept],
        )

    @cached_property
    def has_squares(self) -> bool:
        return bool(self.softness.any())

    @cached_property
    def are_soft(self) -> Array:
        return np.broadcast_to(self.softness > 0, len(self.b))

    def squares(self, values: Reals) -> float:
        """What the soft constraints add to the cost, where 𝒜(X) has these values."""
        soft = self.are_soft
        return float(((values - self.b)[soft] ** 2 / self.softness[soft]).sum()) / 2

    def met_by(self, values: Reals) -> Reals:
        """b, with these values in the places of the soft constraints."""
        return np.where(self.are_soft, values, self.b)

    def dual_terms(self, multipliers: Reals) -> Reals:
        """Their sum is a bound on the cost, if S is semidefinite: r²/2c ≥ −μr − cμ²/2."""
        terms = self.b * multipliers
        return np.r_[terms, -self.softness * multipliers**2 / 2] if self.has_squares else terms

    @property
    def n(self) -> int:
        return self.entries.n

    @property
    def b(self) -> Reals:
        return self.entries.b

    @property
    def is_plain(self) -> bool:
        """Whether the entries say it all."""
        return not (self.signs.any() or len(self.weights) or self.has_squares)

    @property
    def are_plain(self) -> Array:
        """For each constraint, whether it is an equality without a term of low rank."""
        plain: Array = (self.signs == 0) & (np.bincount(self.owner, minlength=len(self.b)) == 0)
        return plain & ~self.are_soft if self.has_squares else plain

    @cached_property
    def term_sizes(self) -> Reals:
        """The norm of each term of rank one."""
        sizes: Reals = abs(self.weights) * (abs(self.factor) ** 2).sum(axis=0)
        return sizes

    @cached_property
    def sizes(self) -> Reals:
        """About ‖A_i‖_F, or 1 where that is 0."""
        A, m = self.entries, len(self.b)
        squares = np.bincount(A.owner, abs(A.data) ** 2, m)
        sizes = np.sqrt(squares + np.bincount(self.owner, self.term_sizes**2, m))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def unit(self) -> float:
        """The size of X that the right-hand sides ask for. A loose inequality asks for nothing."""
        asked = np.where(self.signs * self.b < 0, 0.0, self.b)
        return float(np.linalg.norm(asked / self.sizes)) or self._least_unit

    @cached_property
    def reach(self) -> float:
        """The size of X that the loosest constraint leaves room for."""
        return float(abs(self.b / self.sizes).max())

    @cached_property
    def _least_unit(self) -> float:
        units = abs(self.b / self.sizes)
        return float(units[units > 0].min()) if units.any() else 1.0

    @cached_property
    def largest_terms(self) -> Reals:
        """The largest entry or term of rank one in each A_i."""
        largest = np.zeros(len(self.b))
        np.maximum.at(largest, self.entries.owner, abs(self.entries.data))
        np.maximum.at(largest, self.owner, np.maximum(self.term_sizes, 1e-300))
        return largest

    def congruent(self, scales: Reals) -> "ConstraintSet":
        """With D·A_i·D in place of each A_i, for D = diag(scales)."""
        A = self.entries
        entries = replace(A, data=A.data * scales[A.row] * scales[A.col])
        return replace(self, entries=entries, factor=scales[:, None] * self.factor)

    def scaled(self, factors: Reals) -> "ConstraintSet":
        """With both sides of each constraint multiplied by its factor."""
        A = self.entries
        entries = replace(A, b=A.b * factors, data=A.data * factors[A.owner])
        weights, softness = self.weights * factors[self.owner], self.softness * factors**2
        return replace(self, entries=entries, weights=weights, softness=softness)

    def norms_between(self, left: Reals, right: Reals) -> Reals:
        """‖diag(left)·A_i·diag(right)‖_F, where each term of rank one counts by itself."""
        A, m, squares = self.entries, len(self.b), abs(self.factor) ** 2
        entries = np.bincount(A.owner, (abs(A.data) * left[A.row] * right[A.col]) ** 2, m)
        terms = abs(self.weights) * np.sqrt(left**2 @ squares) * np.sqrt(right**2 @ squares)
        return np.asarray(np.sqrt(entries) + np.bincount(self.owner, terms, m), float)

    def row_terms(self, multipliers: Reals, lengths: Reals) -> Reals:
        """What 𝒜*(μ)·lengths would be if no terms cancelled."""
        A, sizes, factor = self.entries, abs(multipliers), abs(self.factor)
        entries = np.bincount(A.row, abs(A.data) * sizes[A.owner] * lengths[A.col], A.n)
        along = abs(self.weights) * sizes[self.owner] * (lengths @ factor)
        return np.asarray(entries + factor @ along, float)

    def diagonal_terms(self, multipliers: Reals) -> Reals:
        """What the diagonal of 𝒜*(μ) would be if no terms cancelled."""
        A, sizes = self.entries, abs(multipliers)
        entries = np.bincount(A.row, abs(A.data) * sizes[A.owner] * (A.row == A.col), A.n)
        terms: Reals = entries + abs(self.factor) ** 2 @ (abs(self.weights) * sizes[self.owner])
        return terms

    def violations(self, values: Reals) -> Reals:
        excess = values - self.b
        return np.where((self.signs * excess > 0) | self.are_soft, 0.0, excess)

    def signed(self, multipliers: Reals) -> Reals:
        """The nearest multipliers of the right signs."""
        return np.where(self.signs * multipliers < 0, 0.0, multipliers)

    def slack(self, cost: Cost, multipliers: Reals) -> Cost:
        """C − 𝒜*(μ), in a storage that does not depend on μ."""
        S = cost.minus(self.entries.adjoint(multipliers))
        if not len(self.weights):
            return S
        weights = -multipliers[self.owner] * self.weights
        # A factorization needs every term to be there.
        least = _TINY_WEIGHT / self._lengths
        weights = np.where(abs(weights) < least, least, weights)
        factor, weights = np.hstack([S.factor, self.factor]), np.r_[S.weights, weights]
        explicit = S.explicit()
        if isinstance(explicit, np.ndarray) or 2 * len(weights) > self.n:
            return DenseCost(np.asarray(explicit + (factor * weights) @ hermitian(factor)))
        return LowRankCost(LowRank(explicit, factor, weights))

    def slack_error(self, cost: Cost, multipliers: Reals) -> float:
        """A bound on the 2-norm of the roundoff error that `slack` makes in 𝒜*(μ) and the terms."""
        error, count = self.entries.adjoint_error(multipliers), len(self.weights)
        if not count:
            return error
        terms = float(abs(multipliers[self.owner]) @ self.term_sizes) + cost.norm_bound
        return error + gamma(count + len(cost.weights) + 6) * terms + 2 * count * _TINY_WEIGHT

    @cached_property
    def _lengths(self) -> Reals:
        lengths: Reals = self.term_sizes / abs(self.weights)
        return lengths

    def factored(self) -> "ConstraintSet":
        """The same constraints, up to roundoff, with each dense matrix of rank one as a term."""
        A = self.entries
        counts = np.bincount(A.owner, minlength=len(self.b))
        sides = np.bincount(A.owner[A.row == A.col], minlength=len(self.b))
        is_dense = (sides >= _LEAST_FACTORED) & (counts == sides**2) & (counts >= self.n)
        # The trace of a matrix of rank one is its Frobenius norm, but for the sign.
        traces = np.bincount(A.owner, A.data.real * (A.row == A.col), len(self.b))
        is_dense &= abs(abs(traces) - A.sizes) <= _NEAR_RANK_ONE * A.sizes
        if not is_dense.any():
            return self
        order, found = np.argsort(A.owner, kind="stable"), {}
        for i, end in zip(np.flatnonzero(is_dense), np.cumsum(counts)[is_dense], strict=True):
            own = order[end - counts[i] : end]
            matrix = sparse.csr_array((A.data[own], (A.row[own], A.col[own])), (self.n, self.n))
            if term := as_rank_one(matrix):
                found[i] = term
        if not found:
            return self
        kept = ~np.isin(A.owner, list(found))
        columns, weights = zip(*found.values(), strict=True)
        return ConstraintSet(
            A.select(kept),
            self.signs,
            np.column_stack([self.factor, *columns]),
            np.r_[self.weights, weights],
            np.r_[self.owner, list(found)],
            self.softness,
        )


def as_rank_one(matrix: Any) -> tuple[Array, float] | None:
    """The v and w for which a Hermitian matrix is w·v·vᴴ up to roundoff, if there are such."""
    diagonal = matrix.diagonal().real
    rows, pivot = np.flatnonzero(diagonal), int(abs(diagonal).argmax())
    if not len(rows) or (matrix != 0).sum() != len(rows) ** 2:
        return None
    block = matrix[np.ix_(rows, rows)]
    block = block if isinstance(block, np.ndarray) else block.toarray()
    column, weight = np.zeros(len(diagonal), block.dtype), float(diagonal[pivot])
    column[rows] = part = block[:, np.searchsorted(rows, pivot)] / weight
    is_exact = (abs(block - weight * np.outer(part, part.conj())) <= 1e-14 * abs(block)).all()
    return (column, weight) if is_exact else None
