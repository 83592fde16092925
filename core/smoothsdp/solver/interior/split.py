"""A sparse SDP restated on its cliques (Fukuda, Kojima, Murota and Nakata, 2001).

The entries of X in a chordal pattern have a semidefinite completion if and only if each clique is
semidefinite. So each clique becomes a block, and equalities tie the copies of an entry together.
In S = C − 𝒜*(μ), which is the sum of the cliques' blocks, their multipliers cancel.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, compact, hermitian
from smoothsdp.solver.constraints.blocks import Blocks
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.interior.cliques import WIDEST, Cliques
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.linalg.costs import Cost, SparseCost


@dataclass(frozen=True)
class Split:
    cliques: Cliques
    cost: Cost
    constraints: ConstraintSet
    """The given ones, and then the ties."""
    given: int
    """How many were given."""

    @classmethod
    def of(cls, cost: Cost, given: ConstraintSet, is_complex: bool, most: float) -> "Split | None":
        """None unless the cliques are small, and need at most so many ties."""
        n, listed = cost.n, len(given.entries.row) + ((given.factor != 0).sum(axis=0) ** 2).sum()
        if not isinstance(cost, SparseCost) or listed + cost.matrix.nnz > n * WIDEST**2:
            return None
        C, A = cost.matrix.tocoo(), _with_terms(given)
        row, col = np.r_[C.row, A.row], np.r_[C.col, A.col]
        ends = np.r_[row, col], np.r_[col, row]
        pattern = compact(sparse.csr_array((np.ones(2 * len(row)), ends), (n, n)))
        cliques = Cliques.of(pattern, 1 + is_complex) if pattern.nnz < 2 * WIDEST * n else None
        if not cliques or not 0 < cliques.shared @ cliques.shared * (1 + is_complex) / 2 <= most:
            return None
        copies = _Copies(cliques, n)
        row, col = copies.first(A.row, A.col)
        entries = replace(A, n=len(cliques.rows), row=row, col=col)
        own = replace(ConstraintSet.of(entries), signs=given.signs, softness=given.softness)
        both = ConstraintSet.joined(entries.n, [own, ConstraintSet.of(copies.ties(is_complex))])
        return cls(cliques, copies.cost(C), both, len(given.b))


class CliqueForm(BlockForm):
    def __init__(self, split: Split, scale: float, dtype: type) -> None:
        """For the cost divided by `scale`. Padding gets a cost of its own, so that it vanishes."""
        blocks = Blocks(split.cost, split.constraints)
        super().__init__(split.cost.scaled(1 / scale), split.constraints, dtype, blocks)
        self.C[self.diagonal[: self.n][split.cliques.rows < 0]] = 1
        self._cliques, self._given = split.cliques, split.given

    def given_multipliers(self, y: Reals) -> Reals:
        return super().given_multipliers(y)[: self._given]

    def given_Y(self, Y: Array) -> Array:
        """From the root down, each clique's factor is turned to fit the rows that are known."""
        cliques = self._cliques
        whole: Array = np.zeros((cliques.owned.sum(), Y.shape[1]), Y.dtype)
        firsts = cliques.starts[:-1]
        roots = _ranges(firsts, cliques.owned * (cliques.shared == 0))
        whole[cliques.rows[roots]] = Y[roots]
        for k in np.flatnonzero(cliques.shared)[::-1]:
            own = slice(firsts[k], firsts[k] + cliques.owned[k])
            shared = slice(own.stop, own.stop + cliques.shared[k])
            F = Y[:, : cliques.starts[k + 1] - own.start]
            fit = hermitian(F[shared]) @ whole[cliques.rows[shared]]
            left, _, right = np.linalg.svd(fit, full_matrices=False)
            whole[cliques.rows[own]] = F[own] @ left @ right
        return whole

    def own_lengths(self, lengths: Reals) -> Reals:
        return np.where(self._cliques.rows < 0, np.median(lengths), lengths[self._cliques.rows])


class _Copies:
    """Where the cliques have each row and entry of X."""

    def __init__(self, cliques: Cliques, n: int) -> None:
        self._cliques, self._n, starts = cliques, n, cliques.starts
        self._clique = cliques.label
        owned, self._home = _ranges(starts[:-1], cliques.owned), np.empty(n, np.int64)
        self._home[cliques.rows[owned]] = self._clique[owned]
        keys = self._clique * (n + 1) + cliques.rows
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def first(self, row: Indices, col: Indices) -> tuple[Indices, Indices]:
        """The copy of each entry in the first clique that owns its row or its column."""
        clique = np.minimum(self._home[row], self._home[col])
        return self._within(clique, row), self._within(clique, col)

    def cost(self, C: sparse.coo_array) -> Cost:
        """Stored zeros keep each clique one block."""
        rows = np.arange(len(self._clique))
        links = rows, self._cliques.starts[self._clique], np.zeros(len(rows))
        given = *self.first(C.row, C.col), C.data
        row, col, data = map(np.concatenate, zip(given, links, strict=True))
        return SparseCost(sparse.csr_array((data, (row, col)), (len(rows), len(rows))))

    def ties(self, is_complex: bool) -> Equalities:
        """Siblings that share an entry are tied in a chain, so that no block has many ties."""
        cliques = self._cliques
        firsts = cliques.starts[:-1] + cliques.owned
        shared = _ranges(firsts, cliques.shared)
        parents = np.full(len(firsts), len(firsts))
        np.minimum.at(parents, self._clique[shared], self._home[cliques.rows[shared]])
        counts = cliques.shared[self._clique[shared]]
        row, col = np.repeat(shared, counts), _ranges(firsts[self._clique[shared]], counts)
        here = np.array([row, col])[:, cliques.rows[row] <= cliques.rows[col]]
        there = self._within(parents[self._clique[here]], cliques.rows[here])
        order = np.lexsort(there)
        here, there = here[:, order], there[:, order]
        there[:, 1:] = np.where((there[:, 1:] == there[:, :-1]).all(0), here[:, :-1], there[:, 1:])
        ends, units = np.stack([here, there], axis=1), np.ones(here.shape[1])
        if is_complex:
            ends = np.dstack([ends, ends[:, :, here[0] != here[1]]])
            units = np.r_[units, np.full(ends.shape[2] - len(units), 1j)]
        data = np.array([units, -units]) / 2
        parts = np.tile(np.arange(len(units)), 4), ends, ends[::-1], np.r_[data, data.conj()]
        return Equalities(len(self._clique), np.zeros(len(units)), *map(np.ravel, parts))

    def _within(self, clique: Indices, row: Indices) -> Indices:
        return np.asarray(self._order[np.searchsorted(self._keys, clique * (self._n + 1) + row)])


def _with_terms(given: ConstraintSet) -> Equalities:
    """The entries, with the terms of rank one multiplied out."""
    A, V = given.entries, sparse.csc_array(given.factor)
    term = np.repeat(np.arange(V.shape[1]), counts := np.diff(V.indptr))
    i, j = np.repeat(np.arange(V.nnz), counts[term]), _ranges(V.indptr[term], counts[term])
    data = given.weights[term[i]] * V.data[i] * V.data[j].conj()
    terms = given.owner[term[i]], V.indices[i], V.indices[j], data
    parts = (A.owner, A.row, A.col, A.data), terms
    return Equalities(A.n, A.b, *map(np.concatenate, zip(*parts, strict=True)))


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """So many numbers from each of these on."""
    offsets: Indices = np.repeat(firsts - np.cumsum(counts) + counts, counts)
    return np.arange(len(offsets)) + offsets
