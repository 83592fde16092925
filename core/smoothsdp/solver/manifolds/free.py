"""Rows of Y that no constraint on the manifold touches."""

import math

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, aligned_copy
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.manifolds.base import Manifold


class Free(Manifold):
    name = "free"

    def __init__(self, n: int, is_complex: bool) -> None:
        self.n, self.b, self.is_complex = n, np.zeros(0), is_complex

    @property
    def trace_bound(self) -> float:
        return math.inf

    @property
    def enclosure(self) -> Reals | None:
        return None

    def equalities(self) -> Equalities:
        none = np.zeros(0, np.int64)
        return Equalities(self.n, self.b, none, none, none, self.b)

    def constraint_values(self, Y: Array) -> Reals:
        return self.b

    def multipliers(self, Y: Array, G: Array) -> Reals:
        return self.b

    def adjoint(self, multipliers: Reals) -> Sparse:
        return sparse.csr_array((self.n, self.n))

    def project(self, Y: Array, U: Array) -> Array:
        return U

    def restore(self, Y: Array) -> Array:
        return aligned_copy(Y)
