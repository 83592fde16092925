"""Cholesky factorization of real symmetric matrices, with a bound on its own error.

The wheels on PyPI offer no factorization that predicts its size before it runs, uses BLAS, can be
interrupted and exposes L for an error bound, so this one is built on LAPACK and BLAS directly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from smoothsdp.arrays import Array, Indices, Reals, Sparse
from smoothsdp.solver.kernels import panels as kernels
from smoothsdp.solver.kernels.factors.products import absolute_product
from smoothsdp.solver.kernels.factors.vectors import solve_vector
from smoothsdp.solver.linalg.elimination import Border, Plan
from smoothsdp.solver.linalg.roundoff import gamma


@dataclass(frozen=True)
class Factor:
    """L with L·diag(signs)·Lᵀ = A + E, where E is roundoff error.

    So A + ‖E‖₂·I has no more negative eigenvalues than `signs` has negative entries.
    """

    plan: Plan
    matrix: Sparse | Reals
    border: Border | None
    values: Reals
    signs: Reals

    def solve(self, B: Reals) -> Reals:
        """A⁻¹B, where B and the answer leave out the rows of the border."""
        order = self.plan.order
        permuted = np.zeros((len(self.signs), B.shape[1]))
        np.take(B, order, axis=0, out=permuted[: len(order)], mode="clip")
        if B.shape[1] == 1:
            solve_vector(self.plan.panels, self.values, self.signs, permuted.reshape(-1))
        else:
            kernels.solve_in_place(self.plan.panels, self.values, self.signs, permuted)
        return permuted.take(self.plan.position, axis=0)

    def worst_case_error(self) -> float:
        """A bound on ‖E‖₂ that costs nothing.

        |E| ≤ γ·|L||L|ᵀ in any order of summation (Higham, Accuracy and Stability of Numerical
        Algorithms, Theorem 10.3), and ‖|L||L|ᵀ‖₂ ≤ ‖L‖_F². The count allows for division done as
        multiplication by a rounded inverse; the factor 2 covers the rest.
        """
        return 2 * gamma(self.plan.longest_row + 3) * _norm(self.values) ** 2

    def measured_error(self) -> float:
        """A far smaller bound on ‖E‖₂, for the price of three more factorizations."""
        residual, _, summed = self._residual()
        size = min(float(self._row_sums(residual).max()), math.sqrt(2) * _norm(residual))
        return 1.01 * size + 2 * gamma(2 * self.plan.longest_row + 2) * summed

    def worst_case_row_errors(self) -> Reals:
        """An e with −diag(e) ⪯ E ⪯ diag(e), in the order of the rows of A. It has no border.

        These are the row sums of the bound on |E| in `worst_case_error`. A stiff or a long row so
        costs the others little.
        """
        return 1.01 * self._roundoff_in(self.values, self.values)[self.plan.position]

    def measured_row_errors(self) -> Reals:
        """The same from E itself, as in `measured_error`."""
        residual, low, _ = self._residual()
        unseen = self._roundoff_in(self.values, low) + self._roundoff_in(low, self.values)
        # The sums are twice as long as a row, and as |high| ≤ 2|L|, their terms 6 times these.
        errors: Reals = 1.01 * self._row_sums(residual) + 16 * unseen
        return errors[self.plan.position]

    def _roundoff_in(self, left: Reals, right: Reals) -> Reals:
        """The row sums of a bound on the error of left·rightᵀ.

        Entry (i, j) has no more terms than row i has entries, nor than row j has.
        """
        shares = gamma(1) * (self.plan.row_lengths + 3)  # The callers' factors make it γ.
        by_own, by_others = np.zeros((2, len(shares)))
        absolute_product(self.plan.panels, left, right, np.ones(len(shares)), by_own)
        absolute_product(self.plan.panels, left, right, shares, by_others)
        errors: Reals = np.minimum(shares * by_own, by_others)
        return errors

    def _residual(self) -> tuple[Reals, Reals, float]:
        """A − LLᵀ, the low part of L, and the size of the terms that were not summed exactly.

        L is split into high + low, with row i of `high` on a grid of 2⁻²⁶ times its length. Every
        partial sum in high·highᵀ then fits in 53 bits, so that product is exact, and the roundoff
        errors of the other terms of A − LLᵀ are 2⁻²⁶ times smaller than E itself.
        """
        plan, squares = self.plan, np.zeros(len(self.signs))
        kernels.row_squares(plan.panels, self.values, squares)
        exponents = np.frexp(1.01 * np.sqrt(squares))[1]
        high = np.empty_like(self.values)
        kernels.split_rows(plan.panels, self.values, np.ldexp(1.0, exponents - 26), high)
        residual = np.zeros_like(high)
        self._subtract_product(residual, high, high)
        plan.add_to(residual, self.matrix, self.border)
        low = self.values - high
        summed = _norm(residual) + _norm(low) * (_norm(self.values) + _norm(high))
        self._subtract_product(residual, self.values, low)
        self._subtract_product(residual, low, high)
        return residual, low, summed

    def _row_sums(self, lower: Reals) -> Reals:
        sums = np.zeros(len(self.signs))
        kernels.absolute_row_sums(self.plan.panels, lower, sums)
        return sums

    def _subtract_product(self, target: Reals, left: Reals, right: Reals) -> None:
        panels = self.plan.panels
        kernels.eliminate(
            panels, 0, len(panels.cuts) - 1, target, left, right, self.signs,
            np.zeros(1, np.int64), False, *self.plan.workspace(),
        )  # fmt: skip


def _norm(values: Array) -> float:
    return math.sqrt(values @ values)


def factor(
    plan: Plan,
    matrix: Sparse | Reals,
    border: Border | None = None,
    gives_up: Callable[[], bool] = lambda: False,
) -> Factor | None:
    """Factor a matrix of the planned pattern.

    Returns None unless every pivot is positive, but for one negative pivot, anywhere, for each
    negative entry in the corner of the border. `gives_up` is asked before each wide panel.
    """
    values, workspace, panels = np.zeros(plan.entries), plan.workspace(), plan.panels
    plan.add_to(values, matrix, border)
    signs = np.ones(panels.cuts[-1])
    allowance = np.array([np.count_nonzero(border.corner < 0) if border else 0], np.int64)
    J, count = 0, len(panels.cuts) - 1
    while count > J:
        J = kernels.eliminate(
            panels, J, count, values, values, values, signs, allowance, True, *workspace
        )
        if J < 0 or (
            count > J and (gives_up() or not _factor_wide(plan, J, values, signs, allowance))
        ):
            return None
        J += 1
    return Factor(plan, matrix, border, values, signs)


def _factor_wide(plan: Plan, J: int, values: Reals, signs: Reals, allowance: Indices) -> bool:
    panel = plan.panel(values, J)
    height, width = panel.shape
    upper, failed = lapack.dpotrf(panel[:width].T, lower=0, clean=0)
    if failed or not np.isfinite(upper.diagonal()).all():
        return bool(allowance[0]) and kernels.factor_panel(plan.panels, J, values, signs, allowance)
    panel[:width] = upper.T
    if height > width:  # The transpose is a Fortran-ordered view, so BLAS works in place.
        blas.dtrsm(1.0, upper, panel[width:].T, lower=0, trans_a=1, overwrite_b=1)
    return True
