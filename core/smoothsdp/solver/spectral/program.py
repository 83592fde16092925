"""An SDP as a cost vector and rows of unit length, on the vector of a `Cone`.

Each row has a range for its multiplier: everything for an equality, and a half-line for an
inequality. A slack variable only narrows that range, to where its entry of S is not negative, and
so leaves the vector. A pair of them makes an ℓ₁ term.
"""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, diagonal_matrix
from smoothsdp.solver.constraints.blocks import Blocks
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.spectral.cone import Cone


class Program:
    def __init__(
        self, cost: Cost, constraints: ConstraintSet, blocks: Blocks, is_complex: bool
    ) -> None:
        n, m = cost.n, len(constraints.b)
        owner, row, col, data = _all_entries(constraints)
        is_slack = (np.bincount(blocks.label)[blocks.label] == 1) & (np.bincount(row, None, n) == 1)
        is_slack[row[constraints.are_soft[owner] | (data == 0)]] = False
        groups = [rows[~is_slack[rows[:, 0]]] for rows in blocks.groups]
        self.cone = cone = Cone([rows for rows in groups if len(rows)], n, is_complex)

        C = sparse.coo_array(cost.explicit())
        terms = _expanded(cost.factor, cost.weights, np.zeros(len(cost.weights), np.int64))
        entries = [(C.row, C.col, C.data), *(term[1:] for term in terms)]
        _, positions, values = cone.coordinates(*map(np.concatenate, zip(*entries, strict=True)))
        self.c: Reals = np.bincount(positions, values, cone.size).astype(float)

        used, positions, values = cone.coordinates(row, col, data)
        A = sparse.csr_array((values, (owner[used], positions)), (m, cone.size))
        A.eliminate_zeros()
        sizes = np.asarray(A.power(2).sum(axis=1), float) ** 0.5
        is_single = np.diff(A.indptr) == 1
        sizes[is_single] = A.data[A.indptr[:-1][is_single]]
        self.sizes = sizes = np.where(sizes, sizes, constraints.sizes)
        """What each row was divided by. That leaves a row of one entry with the entry 1."""
        self.A = sparse.csr_array(diagonal_matrix(1 / sizes) @ A)
        self.b, self.softness = constraints.b / sizes, constraints.softness / sizes**2
        signs = constraints.signs * sizes
        self.least, self.most = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)

        own = is_slack[row]
        slacks, owner, scales = row[own], owner[own], data[own].real / sizes[owner[own]]
        prices = cost.diagonal()[slacks] / scales
        np.minimum.at(self.most, owner[scales > 0], prices[scales > 0])
        np.maximum.at(self.least, owner[scales < 0], prices[scales < 0])
        cheapest = np.flatnonzero(
            prices == np.where(scales > 0, self.most[owner], self.least[owner])
        )
        cheapest = cheapest[np.unique((2 * owner + (scales > 0))[cheapest], return_index=True)[1]]
        self._slacks = slacks[cheapest], owner[cheapest], scales[cheapest]

    def factor(self, vector: Reals) -> Array:
        """The Y of the vector's projection, with the slacks that it leaves."""
        Y, (rows, owner, scales) = self.cone.factor(vector), self._slacks
        if len(rows):
            left = self.b - self.A @ self.cone.outer(Y)
            Y[rows, 0] = np.sqrt(np.maximum(left[owner] / scales, 0))
        return Y

    def slack(self, multipliers: Reals) -> Reals:
        return np.asarray(self.c - self.A.T @ multipliers)


def _all_entries(constraints: ConstraintSet) -> tuple[Array, ...]:
    A = constraints.entries
    terms = _expanded(constraints.factor, constraints.weights, constraints.owner)
    return tuple(map(np.concatenate, zip((A.owner, A.row, A.col, A.data), *terms, strict=True)))


def _expanded(factor: Array, weights: Reals, owner: Indices) -> list[tuple[Array, ...]]:
    """The owners, rows, columns and entries of the upper triangle of each term of rank one."""
    terms: list[tuple[Array, ...]] = []
    for v, weight, i in zip(factor.T, weights, owner, strict=True):
        support = np.flatnonzero(v)
        row, col = support[np.array(np.triu_indices(len(support)))]
        terms.append((np.full(len(row), i), row, col, weight * v[row] * v[col].conj()))
    return terms
