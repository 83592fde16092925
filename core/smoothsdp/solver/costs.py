"""Symmetric matrices as the solver uses them: the cost C, and the slack S = C − 𝒜*(μ)."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, aligned_empty, compact, magnitudes
from smoothsdp.solver.kernels.rows import sparse_product

# From this share of non-zeros on, BLAS multiplies faster than the sparse kernel.
_DENSE_SHARE = 0.3


class Cost(ABC):
    """A symmetric n×n matrix."""

    n: int

    @abstractmethod
    def apply(self, Y: Array) -> Array:
        """CY, as a new C-contiguous array."""

    @abstractmethod
    def minus(self, other: Sparse) -> "Cost":
        """C − other."""

    @abstractmethod
    def scaled(self, factor: float) -> "Cost":
        """factor·C."""

    @abstractmethod
    def diagonal(self) -> Reals:
        """The entries C_ii."""

    @abstractmethod
    def explicit(self) -> Sparse | Array:
        """All entries, which the caller must not change."""

    @property
    @abstractmethod
    def work(self) -> float:
        """Nanoseconds that a product takes for each column, roughly.

        The solver paces itself by such estimates and not by the clock, so that runs repeat.
        """

    @cached_property
    def norm(self) -> float:
        """‖C‖∞, the largest absolute row sum. No eigenvalue is larger in size."""
        return float((magnitudes(self.explicit()) @ np.ones(self.n)).max())


class SparseCost(Cost):
    def __init__(self, matrix: Sparse) -> None:
        self.matrix = compact(matrix)
        self.n = matrix.shape[0]

    def apply(self, Y: Array) -> Array:
        C, out = self.matrix, aligned_empty(Y.shape)
        sparse_product(C.indptr, C.indices, C.data, np.ascontiguousarray(Y), out)
        return out

    def minus(self, other: Sparse) -> Cost:
        return SparseCost(self.matrix - other)

    def scaled(self, factor: float) -> Cost:
        return SparseCost(self.matrix * factor)

    def diagonal(self) -> Reals:
        return self.matrix.diagonal()

    def explicit(self) -> Sparse:
        return self.matrix

    @property
    def work(self) -> float:
        return 0.08 * self.matrix.nnz + 0.4 * self.n


class DenseCost(Cost):
    """A dense matrix less a sparse one, which is kept apart so that a slack needs no copy."""

    def __init__(self, matrix: Array, subtracted: SparseCost | None = None) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self.n = len(matrix)
        self._subtracted = subtracted

    def apply(self, Y: Array) -> Array:
        product: Array = np.matmul(self.matrix, Y, out=aligned_empty(Y.shape))
        if self._subtracted is not None:
            product -= self._subtracted.apply(Y)
        return product

    def minus(self, other: Sparse) -> Cost:
        total = other if self._subtracted is None else self._subtracted.matrix + other
        return DenseCost(self.matrix, SparseCost(total))

    def scaled(self, factor: float) -> Cost:
        return DenseCost(self.explicit() * factor)

    def diagonal(self) -> Reals:
        diagonal: Reals = self.matrix.diagonal()
        return diagonal if self._subtracted is None else diagonal - self._subtracted.diagonal()

    def explicit(self) -> Array:
        if self._subtracted is None:
            return self.matrix
        return np.ascontiguousarray(self.matrix - self._subtracted.matrix)

    @property
    def work(self) -> float:
        return 0.06 * self.n**2


def as_cost(matrix: Sparse | Array) -> Cost:
    """A symmetric matrix in the storage that multiplies fastest, whichever it came in."""
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        if np.count_nonzero(matrix) >= _DENSE_SHARE * n * n:
            return DenseCost(matrix)
        return SparseCost(sparse.csr_array(matrix))
    return DenseCost(matrix.toarray()) if matrix.nnz >= _DENSE_SHARE * n * n else SparseCost(matrix)
