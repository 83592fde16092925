"""A sparse matrix plus a term of low rank, kept in its parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothsdp.arrays import Array, Reals, Sparse, hermitian


@dataclass(frozen=True)
class LowRank:
    """sparse + factor·diag(weights)·factorᴴ."""

    sparse: Sparse
    factor: Array
    weights: Reals

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.sparse.dtype, self.factor.dtype)

    def __mul__(self, number: float) -> "LowRank":
        return LowRank(self.sparse * number, self.factor, self.weights * number)

    def __neg__(self) -> "LowRank":
        return self * -1.0

    def __matmul__(self, other: Array) -> Array:
        along = (self.factor.T @ other.conj()).conj()
        product: Array = self.sparse @ other + self.factor @ (along.T * self.weights).T
        return product

    def toarray(self) -> Array:
        formed: Array = (self.factor * self.weights) @ hermitian(self.factor) + self.sparse
        return formed
