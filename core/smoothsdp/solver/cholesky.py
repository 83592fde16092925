"""Cholesky factorization of sparse or dense symmetric matrices, with a bound on its own error.

The wheels on PyPI offer no factorization that predicts its size before it runs, uses BLAS, can be
interrupted and exposes L for an error bound, so this one is built on LAPACK and BLAS directly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from smoothsdp.arrays import Array, Indices, Reals, Sparse, permute
from smoothsdp.solver.kernels import panels as kernels
from smoothsdp.solver.kernels.ordering import minimum_degree
from smoothsdp.solver.rounding_errors import gamma

_MAX_WIDTH = 128
_MAX_ORDERING_WORK = 2e8


@dataclass(frozen=True)
class Plan:
    """The order of elimination and the layout of the factor, for every matrix of one pattern."""

    order: Indices
    panels: kernels.Panels

    @property
    def entries(self) -> int:
        return int(self.panels.value_starts[-1])

    @property
    def flops(self) -> float:
        heights = np.diff(self.panels.row_starts).astype(float)
        return float(np.diff(self.panels.cuts) @ heights**2)

    @property
    def longest_row(self) -> int:
        """The most entries in a row of L, and so the most terms in any sum that made it."""
        widths = np.repeat(np.diff(self.panels.cuts), np.diff(self.panels.row_starts))
        return int(np.bincount(self.panels.rows, widths).max())

    def panel(self, values: Reals, J: int) -> Reals:
        cuts, starts = self.panels.cuts, self.panels.value_starts
        return values[starts[J] : starts[J + 1]].reshape(-1, cuts[J + 1] - cuts[J])

    def lay_out(self, matrix: Sparse | Reals) -> Reals:
        """The lower triangle of the matrix, reordered, in the layout of the factor."""
        values = np.zeros(self.entries)
        if isinstance(matrix, np.ndarray):
            cuts = self.panels.cuts
            for J in range(len(cuts) - 1):
                self.panel(values, J)[:] = np.tril(matrix[cuts[J] :, cuts[J] : cuts[J + 1]])
        else:
            A = permute(matrix, self.order)
            if not kernels.scatter(self.panels, A.indptr, A.indices, A.data, values):
                raise ValueError("the matrix has an entry outside the planned pattern")
        return values

    def workspace(self) -> tuple[Indices, Reals]:
        tallest = int(np.diff(self.panels.row_starts).max())
        return np.empty(len(self.order), np.int64), np.empty(tallest * _MAX_WIDTH)


def plan_for(matrix: Sparse | Reals, max_entries: int) -> Plan | None:
    """Plan the factorization of matrices of this pattern, or None if it needs more entries."""
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        order, groups = np.arange(n, dtype=np.int32), np.array([0, n])
        # A full first column makes every later one full.
        indptr = np.r_[0, np.full(n, n)].astype(np.int32)
        indices = order
    else:
        # Each elimination next to a hub would scan all its neighbours, so hubs wait until the end.
        hubs = np.diff(matrix.indptr) > 10 * math.sqrt(n)
        order, groups = minimum_degree(matrix.indptr, matrix.indices, hubs, _MAX_ORDERING_WORK)
        permuted = permute(matrix, order)
        indptr, indices = permuted.indptr, permuted.indices

    offsets = np.arange(n) - np.repeat(groups[:-1], np.diff(groups))
    starts_panel = offsets % _MAX_WIDTH == 0
    cuts = np.r_[np.flatnonzero(starts_panel), n]
    panel_of = np.cumsum(starts_panel) - 1
    rows, row_starts = kernels.find_rows(indptr, indices, cuts, panel_of, max_entries)
    if len(rows) == 0:
        return None

    heights = np.diff(row_starts)
    owner = np.repeat(np.arange(len(heights)), heights)
    rows = (np.sort(owner * n + rows) - owner * n).astype(np.int32)
    # Each run of a panel's rows that are columns of one later panel is one update.
    target = panel_of[rows]
    begins = np.flatnonzero(np.r_[True, (np.diff(target) != 0) | (np.diff(owner) != 0)])
    ends, source = np.r_[begins[1:], len(rows)], owner[begins]
    updates = np.c_[source, begins - row_starts[source], ends - row_starts[source]]
    updates = updates[np.argsort(target[begins], kind="stable")]
    update_starts = np.r_[0, np.cumsum(np.bincount(target[begins]))]
    value_starts = np.r_[0, np.cumsum(heights * np.diff(cuts))]
    return Plan(order, kernels.Panels(cuts, rows, row_starts, value_starts, updates, update_starts))


@dataclass(frozen=True)
class Factor:
    """L with LLᵀ = A + E, where E is rounding error. So λmin(A) ≥ −‖E‖₂."""

    plan: Plan
    matrix: Sparse | Reals
    values: Reals

    def solve(self, B: Reals) -> Reals:
        """A⁻¹B."""
        permuted = np.ascontiguousarray(B[self.plan.order])
        kernels.solve_in_place(self.plan.panels, self.values, permuted)
        solution = np.empty_like(permuted)
        solution[self.plan.order] = permuted
        return solution

    def worst_case_error(self) -> float:
        """A bound on ‖E‖₂ that costs nothing.

        |E| ≤ γ·|L||L|ᵀ in any order of summation (Higham, Accuracy and Stability of Numerical
        Algorithms, Theorem 10.3), and ‖|L||L|ᵀ‖₂ ≤ ‖L‖_F² ≤ tr(A)/(1 − γ). The count allows for
        division done as multiplication by a rounded inverse; the factor 2 covers the rest.
        """
        return 2 * gamma(self.plan.longest_row + 3) * float(self.matrix.diagonal().sum())

    def measured_error(self) -> float:
        """A far smaller bound on ‖E‖₂, for the price of three more factorizations.

        L is split into high + low, with row i of `high` on a grid of 2⁻²⁶ times its length. Every
        partial sum in high·highᵀ then fits in 53 bits, so that product is exact, and the rounding
        errors of the other terms of A − LLᵀ are 2⁻²⁶ times smaller than E itself.
        """
        plan, diagonal = self.plan, self.matrix.diagonal()
        exponents = np.frexp(1.01 * np.sqrt(diagonal[plan.order]))[1]
        high = np.empty_like(self.values)
        kernels.split_rows(plan.panels, self.values, np.ldexp(1.0, exponents - 26), high)
        residual = np.zeros_like(high)
        self._subtract_product(residual, high, high)
        residual += plan.lay_out(self.matrix)
        low = self.values - high
        summed = _norm(residual) + _norm(low) * (_norm(self.values) + _norm(high))
        self._subtract_product(residual, self.values, low)
        self._subtract_product(residual, low, high)
        row_sums = np.zeros(len(diagonal))
        kernels.absolute_row_sums(plan.panels, residual, row_sums)
        return 1.01 * float(row_sums.max()) + 2 * gamma(2 * plan.longest_row + 2) * summed

    def _subtract_product(self, target: Reals, left: Reals, right: Reals) -> None:
        panels = self.plan.panels
        count = len(panels.cuts) - 1
        kernels.eliminate(panels, 0, count, target, left, right, False, *self.plan.workspace())


def _norm(values: Array) -> float:
    return math.sqrt(values @ values)


def factor(
    plan: Plan, matrix: Sparse | Reals, between_steps: Callable[[], object] = lambda: None
) -> Factor | None:
    """Factor a matrix of the planned pattern, or return None if a pivot is not positive."""
    values, workspace = plan.lay_out(matrix), plan.workspace()
    J, count = 0, len(plan.panels.cuts) - 1
    while count > J:
        J = kernels.eliminate(plan.panels, J, count, values, values, values, True, *workspace)
        if J < 0 or (count > J and not _factor_wide(plan.panel(values, J))):
            return None
        J += 1
        between_steps()
    return Factor(plan, matrix, values)


def _factor_wide(panel: Reals) -> bool:
    # The transposes are Fortran-ordered views, so LAPACK and BLAS work in place.
    height, width = panel.shape
    upper, failed = lapack.dpotrf(panel[:width].T, lower=0, clean=0, overwrite_a=1)
    if failed or not np.isfinite(upper.diagonal()).all():
        return False
    if height > width:
        blas.dtrsm(1.0, upper, panel[width:].T, lower=0, trans_a=1, overwrite_b=1)
    return True
