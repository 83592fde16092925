"""X_ii = b_i: each row of Y lies on a sphere of radius √b_i."""

import math
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Reals, Sparse, aligned_copy, as_reals, diagonal_matrix
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.equalities import Equalities
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.manifolds.base import Manifold, Sweeper
from smoothsdp.solver.row_sweeps import row_sweeper


class FixedDiagonal(Manifold):
    name = "diagonal"
    radii: Reals

    def __init__(self, values: Reals, is_complex: bool = False) -> None:
        self.n, self.is_complex = len(values), is_complex
        self.b = np.ascontiguousarray(values, dtype=np.float64)
        self.radii = np.sqrt(self.b)

    @cached_property
    def trace_bound(self) -> float:
        return math.fsum(self.b.tolist())

    def equalities(self) -> Equalities:
        rows = np.arange(self.n)
        return Equalities(self.n, self.b, rows, rows, rows, np.ones(self.n))

    def constraint_values(self, Y: Array) -> Reals:
        return row_dots(Y, Y)

    def multipliers(self, Y: Array, G: Array) -> Reals:
        return row_dots(Y, G) / self.b

    def adjoint(self, multipliers: Reals) -> Sparse:
        return diagonal_matrix(multipliers)

    def project(self, Y: Array, U: Array) -> Array:
        spheres.project_rows(as_reals(Y), self.b, as_reals(U))
        return U

    def restore(self, Y: Array) -> Array:
        Y = aligned_copy(Y)
        lengths = np.sqrt(row_dots(Y, Y))
        if (vanished := lengths < 1e-150).any():
            Y[vanished, 0] = 1
            lengths[vanished] = 1
        np.divide(as_reals(Y), (lengths / self.radii)[:, None], out=as_reals(Y))
        return Y

    def row_lengths(self, Y: Array) -> Reals:
        return self.radii

    def sweeper(self, cost: Cost) -> Sweeper:
        return row_sweeper(cost, self.radii)


def row_dots(A: Array, B: Array) -> Reals:
    """Re⟨A[i], B[i]⟩ for each i."""
    dots = np.empty(len(A))
    spheres.row_dots(as_reals(A), as_reals(B), dots)
    return dots
