"""Constraints ⟨A_i,X⟩ = b_i, as the entries of their Hermitian matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, Sparse, compact
from smoothsdp.solver.linalg.roundoff import gamma


@dataclass(frozen=True)
class Equalities:
    """Entry k says that A_owner[k] has data[k] at (row[k], col[k]). Both triangles are listed."""

    n: int
    b: Reals
    owner: Indices
    row: Indices
    col: Indices
    data: Array

    @classmethod
    def joined(cls, n: int, pieces: Sequence["Equalities"]) -> "Equalities":
        """All of the pieces, in their order."""
        counts = np.cumsum([0, *(len(piece.b) for piece in pieces)])
        return cls(
            n,
            np.concatenate([piece.b for piece in pieces]),
            np.concatenate([piece.owner + at for piece, at in zip(pieces, counts, strict=False)]),
            np.concatenate([piece.row for piece in pieces]),
            np.concatenate([piece.col for piece in pieces]),
            np.concatenate([piece.data for piece in pieces]),
        )

    def select(self, entries: Indices) -> "Equalities":
        """With these entries alone."""
        parts = (part[entries] for part in (self.owner, self.row, self.col, self.data))
        return Equalities(self.n, self.b, *parts)

    def shifted(self, rows: int) -> "Equalities":
        """The same constraints on a block of X that begins so many rows further on."""
        return replace(self, n=self.n + rows, row=self.row + rows, col=self.col + rows)

    @cached_property
    def sizes(self) -> Reals:
        """‖A_i‖_F, or 1 where that is 0."""
        sizes = np.sqrt(np.bincount(self.owner, abs(self.data) ** 2, len(self.b)))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def used_rows(self) -> tuple[Indices, Indices]:
        """The constraint and the row, for each row of an A_i that has entries."""
        keys = np.sort(self.owner.astype(np.int64) * self.n + self.row)
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], self.n)

    @cached_property
    def _layout(self) -> tuple[Sparse, Sparse]:
        keys, slot = np.unique(self.row.astype(np.int64) * self.n + self.col, return_inverse=True)
        pattern = sparse.csr_array((np.ones(len(keys)), np.divmod(keys, self.n)), (self.n, self.n))
        weights = sparse.csr_array((self.data, (slot, self.owner)), (len(keys), len(self.b)))
        return compact(pattern), weights

    @property
    def by_entry(self) -> Sparse:
        """The matrix that takes μ to the stored entries of 𝒜*(μ)."""
        return self._layout[1]

    @property
    def longest_sum(self) -> int:
        """The most constraints that share an entry."""
        return int(np.diff(self.by_entry.indptr).max(initial=0))

    def adjoint(self, multipliers: Reals) -> Sparse:
        """𝒜*(μ), with the same stored pattern for every μ."""
        return self._with_entries(self.by_entry @ multipliers)

    def adjoint_error(self, multipliers: Reals) -> float:
        """A bound on the 2-norm of the roundoff error in `adjoint`."""
        terms = self._with_entries(abs(self.by_entry) @ abs(multipliers))
        return gamma(self.longest_sum + 1) * float((terms @ np.ones(self.n)).max())

    def _with_entries(self, entries: Array) -> Sparse:
        pattern = self._layout[0]
        return sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
