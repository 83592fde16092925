"""⟨B_g,X⟩ = b_g, for positive definite B_g on disjoint groups of rows: a product of ellipsoids."""

import math

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, Sparse, aligned_copy, as_reals, compact
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.definiteness import is_diagonal
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.base import AtLatestPoint, Manifold
from smoothsdp.solver.manifolds.diagonal import row_dots


class FixedTraces(Manifold):
    name = "trace"

    def __init__(
        self, matrix: Sparse, groups: Indices, values: Reals, least: Reals, is_complex: bool
    ) -> None:
        """`matrix` is ΣB_g, row i is in groups[i], and least[g] ≤ λmin(B_g) is positive."""
        self.n, self.b, self.is_complex = len(groups), values, is_complex
        self._matrix, self._groups, self._least = compact(matrix), groups, least
        self._owner = np.repeat(groups, np.diff(matrix.indptr))
        self._cost = as_cost(matrix)
        self._is_identity = is_diagonal(self._cost) and bool((self._cost.diagonal() == 1).all())
        self._normals = AtLatestPoint(self._find_normals)

    @property
    def trace_bound(self) -> float:
        bound = math.fsum((self.b / self._least).tolist())
        return bound if self._is_identity else bound * (1 + gamma(3))

    @property
    def enclosure(self) -> Reals | None:
        return 1 / self._least

    def equalities(self) -> Equalities:
        entries = self._matrix.tocoo()
        return Equalities(self.n, self.b, self._owner, entries.row, entries.col, entries.data)

    def constraint_values(self, Y: Array) -> Reals:
        return self._sums(self._apply(Y), Y)

    def multipliers(self, Y: Array, G: Array) -> Reals:
        normals, squares = self._normals(Y)
        return self._sums(normals, G) / squares

    def adjoint(self, multipliers: Reals) -> Sparse:
        B = self._matrix
        return sparse.csr_array((B.data * multipliers[self._owner], B.indices, B.indptr), B.shape)

    def adjoint_error(self, multipliers: Reals) -> float:
        if self._is_identity:
            return 0.0
        return gamma(2) * float((abs(self.adjoint(multipliers)) @ np.ones(self.n)).max())

    def project(self, Y: Array, U: Array) -> Array:
        weights = self.multipliers(Y, U)[self._groups]
        spheres.subtract_rows(weights, as_reals(self._normals(Y)[0]), as_reals(U))
        return U

    def restore(self, Y: Array) -> Array:
        Y = aligned_copy(Y)
        if (vanished := self._sums(Y, Y) < 1e-200).any():
            Y[vanished[self._groups], 0] = 1
        Y *= np.sqrt(self.b / self.constraint_values(Y))[self._groups, None]
        return Y

    def row_lengths(self, Y: Array) -> Reals:
        squares = (self.b / np.bincount(self._groups))[self._groups] / self._cost.diagonal()
        lengths: Reals = np.sqrt(squares)
        return lengths

    def _apply(self, Y: Array) -> Array:
        return Y if self._is_identity else self._cost.apply(Y)

    def _find_normals(self, Y: Array) -> tuple[Array, Reals]:
        normals = self._apply(Y)
        return normals, self._sums(normals, normals)

    def _sums(self, A: Array, B: Array) -> Reals:
        """The inner product of A and B over each group."""
        dots = row_dots(A, B)
        if len(self.b) == 1:  # numpy sums in pairs, which is more accurate.
            return np.array([dots.sum()])
        return np.bincount(self._groups, dots).astype(float, copy=False)
