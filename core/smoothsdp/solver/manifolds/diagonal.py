"""X_ii = b_i: each row of Y lies on a sphere of radius √b_i."""

from functools import cached_property

import numpy as np

from smoothsdp.arrays import (
    Array,
    Reals,
    Sparse,
    as_reals,
    diagonal_matrix,
    exact_sum,
    gaussian,
)
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.kernels import spheres
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.renumbering import rows_in
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.sweeps.sweepers import Sweeper, sweeper_for
from smoothsdp.solver.sweeps.updaters import RowUpdater

# Among so many random rows, hardly any two neighbours get the same.
_STOCK = 1 << 15


class FixedDiagonal(Manifold):
    name = "diagonal"
    radii: Reals

    def __init__(self, values: Reals, is_complex: bool = False) -> None:
        self.n, self.is_complex = len(values), is_complex
        self.b = np.ascontiguousarray(values, dtype=np.float64)
        self.radii = np.sqrt(self.b)

    @cached_property
    def trace_bound(self) -> float:
        return exact_sum(self.b)

    @property
    def enclosure(self) -> Reals | None:
        return np.ones(self.n)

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
        threads.by_rows(spheres.project_rows, as_reals(Y), self.b, as_reals(U))
        return U

    def random_point(self, rank: int, generator: np.random.Generator) -> Array:
        """Many rows are drawn from a smaller stock, which takes a single pass."""
        if self.n <= _STOCK:
            return super().random_point(rank, generator)
        stock = gaussian(generator, (_STOCK, rank), self.dtype)
        Y = rows_in(stock, generator.integers(_STOCK, size=self.n, dtype=np.int32))
        threads.by_rows(spheres.normalise_rows, self.radii, as_reals(Y))
        return Y

    def restore(self, Y: Array) -> Array:
        Y = threads.copied(Y)
        threads.by_rows(spheres.normalise_rows, self.radii, as_reals(Y))
        return Y

    def row_lengths(self, Y: Array) -> Reals:
        return self.radii

    def sweeper(self, cost: Cost) -> Sweeper | None:
        return sweeper_for(cost, RowUpdater(self.radii))


def row_dots(A: Array, B: Array) -> Reals:
    """Re⟨A[i], B[i]⟩ for each i."""
    dots = np.empty(len(A))
    threads.by_rows(spheres.row_dots, as_reals(A), as_reals(B), dots)
    return dots
