"""Hermitian matrices as the solver uses them: the cost C, and the slack S = C − 𝒜*(μ)."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import (
    Array,
    Indices,
    Reals,
    Sparse,
    aligned_empty,
    as_reals,
    compact,
    hermitian,
    is_complex,
    magnitudes,
)
from smoothsdp.low_rank import LowRank
from smoothsdp.solver.kernels.patterns import breadth_first
from smoothsdp.solver.kernels.rows import sparse_product
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.renumbering import by_length, permute

# From this share of non-zeros on, BLAS multiplies faster than the sparse kernel.
_DENSE_SHARE = 0.3
_SAMPLED_ENTRIES = 1_000_000


class Cost(ABC):
    """An n×n matrix: explicit entries, plus factor·diag(weights)·factorᴴ if there are weights."""

    def __init__(self, n: int, is_complex: bool) -> None:
        self.n, self.is_complex = n, is_complex
        self.factor: Array = np.zeros((n, 0))
        self.weights: Reals = np.zeros(0)

    @abstractmethod
    def apply(self, Y: Array) -> Array:
        """CY, as a new C-contiguous array. Y is complex if C is."""

    @abstractmethod
    def minus(self, other: Sparse) -> "Cost":
        """C − other."""

    @abstractmethod
    def scaled(self, factor: float) -> "Cost":
        """factor·C."""

    @abstractmethod
    def congruent(self, scales: Reals) -> "Cost":
        """diag(scales)·C·diag(scales)."""

    def renumbered(self) -> "Cost":
        """The same matrix, with its rows and columns in the order that multiplies fastest."""
        return self

    @abstractmethod
    def diagonal(self) -> Reals:
        """The entries C_ii."""

    @abstractmethod
    def explicit(self) -> Sparse | Array:
        """The explicit entries, which the caller must not change."""

    @property
    @abstractmethod
    def work(self) -> float:
        """Nanoseconds that a product takes for each column, roughly.

        The solver paces itself by such estimates and not by the clock, so that runs repeat.
        """

    @property
    def explicit_norm(self) -> float:
        """The largest absolute row sum of the explicit entries, or for a slack a bound on it."""
        return self.norm_bound

    @cached_property
    def row_bounds(self) -> Reals:
        """The absolute row sums, or more."""
        sums: Reals = magnitudes(self.explicit()) @ np.ones(self.n)
        return sums

    def row_terms(self, lengths: Reals) -> Reals:
        """What C·lengths would be if no terms cancelled."""
        factor = abs(self.factor)
        terms: Reals = magnitudes(self.explicit()) @ lengths
        return terms + factor @ (abs(self.weights) * (lengths @ factor))

    @property
    def blas_work(self) -> float:
        """The part of `work` that BLAS does."""
        return 0.0

    @property
    def typical_norm(self) -> float:
        """About the mean size of a diagonal entry of S at a solution."""
        return float(self.row_bounds.mean())

    @property
    def widest_front(self) -> int:
        """A quick guess at the size of the dense block in a Cholesky factor, rather too high."""
        return self.n

    @property
    def norm(self) -> float:
        """‖C‖∞, or an estimate from below where that would take all n² entries."""
        return self.explicit_norm

    @cached_property
    def norm_bound(self) -> float:
        """At least ‖C‖∞, however the terms of a product cancel. No eigenvalue is larger in size."""
        return float(self.row_bounds.max())

    @property
    def longest_sum(self) -> int:
        """The most terms that are summed, one after another, into an entry of a product."""
        return self.n + len(self.weights)

    @property
    def dtype(self) -> type:
        return complex if self.is_complex else float

    @property
    def _flops(self) -> int:
        return 4 if self.is_complex else 1


class SparseCost(Cost):
    def __init__(self, matrix: Sparse) -> None:
        super().__init__(matrix.shape[0], is_complex(matrix))
        self.matrix = compact(matrix)

    def apply(self, Y: Array) -> Array:
        C, out = self.matrix, aligned_empty(Y.shape, Y.dtype)
        rest = C.indices, as_reals(C.data), as_reals(np.ascontiguousarray(Y))
        threads.split(
            lambda a, b: sparse_product(C.indptr[a:], *rest, as_reals(out[a:b])),
            self.n,
            self.work * max(Y.shape[1], 5),
            C.indptr,
        )
        return out

    def minus(self, other: Sparse) -> Cost:
        return SparseCost(self.matrix - other)

    def scaled(self, factor: float) -> Cost:
        scaled = self._with_entries(self.matrix.data * factor)
        scaled.row_bounds = self.row_bounds * abs(factor)
        return scaled

    def congruent(self, scales: Reals) -> "SparseCost":
        C = self.matrix
        both = np.repeat(scales, np.diff(C.indptr))
        threads.by_rows(lambda part, j: np.multiply(part, scales[j], out=part), both, C.indices)
        return self._with_entries(C.data * both)

    def renumbered(self) -> Cost:
        # Breadth first, each row has a neighbour close to that of the row before it.
        return SparseCost(permute(self.matrix, by_length(self.matrix, self.breadth_first[0])))

    def _with_entries(self, data: Array) -> "SparseCost":
        C = self.matrix
        return SparseCost(sparse.csr_array((data, C.indices, C.indptr), C.shape))

    @cached_property
    def breadth_first(self) -> tuple[Indices, Indices, int]:
        return breadth_first(self.matrix.indptr, self.matrix.indices)

    @property
    def widest_front(self) -> int:
        return self.breadth_first[2]

    def diagonal(self) -> Reals:
        return self.matrix.diagonal().real

    def explicit(self) -> Sparse:
        return self.matrix

    @cached_property
    def longest_sum(self) -> int:
        return int(np.diff(self.matrix.indptr).max())

    @property
    def work(self) -> float:
        return 0.08 * self._flops * self.matrix.nnz + 0.4 * self.n


class DenseCost(Cost):
    """A dense matrix less a sparse one, which is kept apart so that a slack needs no copy."""

    def __init__(self, matrix: Array, subtracted: SparseCost | None = None) -> None:
        super().__init__(
            len(matrix), is_complex(matrix) or bool(subtracted and subtracted.is_complex)
        )
        self.matrix = np.ascontiguousarray(matrix)
        self._subtracted = subtracted

    def apply(self, Y: Array) -> Array:
        product = _times(self.matrix, Y)
        if self._subtracted is not None:
            product -= self._subtracted.apply(Y)
        return product

    def minus(self, other: Sparse) -> Cost:
        total = other if self._subtracted is None else self._subtracted.matrix + other
        difference = DenseCost(self.matrix, SparseCost(total))
        difference._sums = self._sums
        return difference

    def scaled(self, factor: float) -> Cost:
        return DenseCost(self.explicit() * factor)

    def congruent(self, scales: Reals) -> Cost:
        return DenseCost(self.explicit() * np.outer(scales, scales))

    def diagonal(self) -> Reals:
        diagonal: Reals = self.matrix.diagonal().real
        return diagonal if self._subtracted is None else diagonal - self._subtracted.diagonal()

    def explicit(self) -> Array:
        if self._subtracted is None:
            return self.matrix
        difference: Array = self.matrix.astype(self.dtype)
        entries = self._subtracted.matrix.tocoo()
        np.subtract.at(difference, entries.coords, entries.data)
        return difference

    @cached_property
    def row_bounds(self) -> Reals:
        return self._sums if self._subtracted is None else self._sums + self._subtracted.row_bounds

    @cached_property
    def _sums(self) -> Reals:
        stretches = np.array_split(self.matrix, self.n // 32 + 1)  # Each stays in the cache.
        return np.concatenate([abs(rows).sum(axis=1) for rows in stretches])

    @property
    def work(self) -> float:
        return 0.06 * self._flops * self.n**2

    @property
    def blas_work(self) -> float:
        return self.work


class LowRankCost(Cost):
    """A sparse matrix plus a term of low rank, whose sum is never formed."""

    def __init__(self, matrix: LowRank, own_diagonal: Reals | None = None) -> None:
        super().__init__(matrix.shape[0], is_complex(matrix))
        self._sparse = SparseCost(matrix.sparse)
        self.factor, self.weights = np.ascontiguousarray(matrix.factor), matrix.weights
        if own_diagonal is None:
            own_diagonal = abs(self.factor) ** 2 @ self.weights
        self.own_diagonal = own_diagonal
        """The diagonal of the low-rank term."""

    def apply(self, Y: Array) -> Array:
        product = self._sparse.apply(Y)
        product += _times(self.factor, self.along(Y))
        return product

    def along(self, Y: Array) -> Array:
        """diag(weights)·factorᴴ·Y."""
        along: Array = self.weights[:, None] * _times(self.factor.T, Y.conj()).conj()
        return along

    def minus(self, other: Sparse) -> Cost:
        difference = LowRank(self._sparse.matrix - other, self.factor, self.weights)
        return LowRankCost(difference, self.own_diagonal)

    def scaled(self, factor: float) -> Cost:
        matrix = LowRank(self._sparse.matrix, self.factor, self.weights)
        return LowRankCost(matrix * factor, self.own_diagonal * factor)

    def congruent(self, scales: Reals) -> Cost:
        part = self._sparse.congruent(scales).matrix
        return LowRankCost(LowRank(part, scales[:, None] * self.factor, self.weights))

    def renumbered(self) -> Cost:
        order = by_length(self._sparse.matrix)
        part = permute(self._sparse.matrix, order)
        return LowRankCost(LowRank(part, self.factor[order], self.weights))

    @property
    def widest_front(self) -> int:
        return self._sparse.widest_front + len(self.weights)

    @property
    def explicit_norm(self) -> float:
        return self._sparse.explicit_norm

    def diagonal(self) -> Reals:
        return self._sparse.diagonal() + self.own_diagonal

    def explicit(self) -> Sparse:
        return self._sparse.matrix

    @property
    def work(self) -> float:
        return self._sparse.work + self.n * (1 + 0.15 * self._flops * len(self.weights))

    @property
    def blas_work(self) -> float:
        return self.work - self._sparse.work if len(self.weights) > 16 else 0.0

    @cached_property
    def row_bounds(self) -> Reals:
        sizes = abs(self.factor)
        bounds: Reals = self._sparse.row_bounds + sizes @ (abs(self.weights) * sizes.sum(axis=0))
        return bounds

    @cached_property
    def norm(self) -> float:
        count = max(4, min(_SAMPLED_ENTRIES // self.n, 64))
        rows = np.argsort(self.row_bounds)[-count:]
        columns = self.factor @ hermitian(self.factor[rows] * self.weights)
        return float(
            abs(columns + hermitian(self._sparse.matrix[rows].toarray())).sum(axis=0).max()
        )


def _times(matrix: Array, Y: Array) -> Array:
    """matrix·Y. numpy would copy a real matrix into a complex one to multiply a complex Y."""
    product = aligned_empty((len(matrix), Y.shape[1]), Y.dtype)
    # For a single column, matmul leaves BLAS and is several times slower.
    multiply = np.multiply if matrix.shape[1] == 1 else np.matmul
    if is_complex(matrix):
        multiply(matrix, Y, out=product)
    else:
        multiply(matrix, as_reals(np.ascontiguousarray(Y)), out=as_reals(product))
    return product


def as_cost(matrix: Sparse | Array | LowRank) -> Cost:
    """A Hermitian matrix in the storage that multiplies fastest, whichever it came in."""
    n = matrix.shape[0]
    if isinstance(matrix, LowRank):
        used = (matrix.weights != 0) & matrix.factor.any(axis=0)
        if not used.any():
            return as_cost(matrix.sparse)
        if not used.all():
            matrix = LowRank(matrix.sparse, matrix.factor[:, used], matrix.weights[used])
        return LowRankCost(matrix)
    if isinstance(matrix, np.ndarray):
        if np.count_nonzero(matrix) >= _DENSE_SHARE * n * n:
            return DenseCost(matrix)
        return SparseCost(sparse.csr_array(matrix))
    return DenseCost(matrix.toarray()) if matrix.nnz >= _DENSE_SHARE * n * n else SparseCost(matrix)
