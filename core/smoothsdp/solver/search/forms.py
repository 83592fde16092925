"""The quadratic form of a node: sᵀCs in the signs that its ties leave free."""

from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, compact, power_of_two
from smoothsdp.solver.kernels.search.forms import contract
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.search.nodes import Cuts, Ties


class Whole:
    """The problem's own form, in the one storage that the search's kernels take."""

    def __init__(self, cost: Cost) -> None:
        self.cost, self.n = cost, cost.n
        self.matrix = compact(sparse.csr_array(cost.explicit()))
        self.low_rank_size = float(abs(cost.weights) @ abs(cost.factor).sum(axis=0) ** 2)
        """The sum of the sizes of all terms in the low-rank part."""
        self.literal_type = np.int16 if cost.n < 2**15 else np.int32


class Form:
    """sᵀ(matrix + diag(diagonal) + U·diag(w)·Uᵀ)s is within `error` of the problem's own form."""

    def __init__(self, whole: Whole, ties: Ties) -> None:
        self.whole, C, cost = whole, whole.matrix, whole.cost
        self.free, self.literals = _free_literals(whole.n, ties)
        self.n, self.places = len(self.free), abs(self.literals) - 1
        order = np.argsort(self.places, kind="stable")
        *self.matrix, self.diagonal, error = contract(
            C.indptr, C.indices, C.data, self.literals, order, self.n
        )
        self.factor, self.weights = np.zeros((self.n, len(cost.weights))), cost.weights
        if len(cost.weights):
            np.add.at(self.factor, self.places, np.sign(self.literals)[:, None] * cost.factor)
        self.error = 2 * error + gamma(2 * len(ties) + 2) * whole.low_rank_size

    @cached_property
    def rows(self) -> Indices:
        """That of each entry of the matrix."""
        return np.repeat(np.arange(self.n), np.diff(self.matrix[0]))

    @cached_property
    def row_sizes(self) -> Reals:
        """About the length of each row, without its diagonal entry."""
        squares = np.bincount(self.rows, self.matrix[2] ** 2, self.n).astype(float)
        if len(self.weights):
            U = self.factor**2 * abs(self.weights)
            squares += (U * np.maximum(U.sum(axis=0) - U, 0)).sum(axis=1)
        sizes: Reals = np.sqrt(squares)
        return sizes

    @cached_property
    def unit(self) -> float:
        """A power of two near the mean size of a row."""
        return float(power_of_two(self.row_sizes.mean()))

    @cached_property
    def single(self) -> tuple[Array, Array, Array, Array, Array]:
        """In single precision and in that unit, without `diagonal`."""
        U = self.factor * np.sqrt(abs(self.weights) / self.unit)
        numbers = self.matrix[2] / self.unit, U, np.sign(self.weights)
        entries, factor, weights = (each.astype(np.float32) for each in numbers)
        return self.matrix[0], self.matrix[1], entries, factor, weights

    @cached_property
    def dense(self) -> Reals:
        """Without `diagonal`."""
        dense: Reals = (self.factor * self.weights) @ self.factor.T
        dense[self.rows, self.matrix[1]] += self.matrix[2]
        return dense

    def in_whole(self, cuts: Cuts) -> Cuts:
        """These cuts on the free signs, as cuts on the problem's own."""
        names = np.concatenate([[0], self.free + 1, -1 - self.free[::-1]])
        return Cuts(names.astype(self.whole.literal_type).take(cuts.literals), cuts.multipliers)

    def signs(self, free_signs: Reals) -> Reals:
        """All signs, from a column of those that are free."""
        return free_signs[self.places] * np.sign(self.literals)[:, None]


def _free_literals(n: int, ties: Ties) -> tuple[Indices, Indices]:
    """The signs that are left free, from 0; and each sign as a literal of those alone."""
    literals, is_free = np.arange(1, n + 1, dtype=np.int32), np.ones(n, bool)
    for k, _ in ties:
        is_free[k - 1] = False
    free = np.flatnonzero(is_free)
    literals[free] = np.arange(1, len(free) + 1)
    for k, other in reversed(ties):
        literals[k - 1] = literals[other - 1] if other > 0 else -literals[-other - 1]
    return free, literals
