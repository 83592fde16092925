"""Preconditioners for the inner solves of the trust-region method, and the choice between them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from smoothsdp.arrays import Array, aligned_empty, as_reals, hermitian
from smoothsdp.solver.descent.spectrum import Span
from smoothsdp.solver.kernels.vectors import scale_rows
from smoothsdp.solver.linalg.factoring import Shifted
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp

Preconditioner = Callable[[Array], Array]

# Shifts, as shares of each row's curvature.
_LEAST_SHIFT, _FIRST_SHIFT, _LARGEST_SHIFT = 1e-9, 1e-6, 1e6
# Each try costs a factorization, and a preconditioner needs its shift only roughly.
_SHIFT_STEP = 30
# A factor must save several times as many products as one solve with it costs.
_PRODUCTS_PER_SOLVE = 8
# Nanoseconds for all in a step that is not its inner solve.
_WORK_A_STEP = 5e5


class Preconditioners(Protocol):
    """What the trust-region method asks for its preconditioner at each point."""

    changes: int
    work: float
    """Nanoseconds spent in inner solves so far, roughly."""

    def note(self, products: int, point: Point) -> None: ...

    def at(self, point: Point) -> Preconditioner: ...


def jacobi(point: Point) -> Preconditioner:
    """Divide each row by its curvature, which evens out degrees and weights."""
    weights = 0.5 / point.row_curvature

    def precondition(U: Array) -> Array:
        scaled = aligned_empty(U.shape, U.dtype)
        scale_rows(weights, as_reals(U), as_reals(scaled))
        return point.manifold.project(point.Y, scaled)

    return precondition


class Preconditioning:
    """Jacobi, until the inner solves grow so long that a factor of S pays.

    On meshes, chains and pose graphs, whose factors stay sparse, a factor turns thousands of
    products into tens. It does not help where the slow directions come from the many columns of Y
    and not from S, as in Max-Cut.
    """

    def __init__(self, sdp: Sdp, *, is_near: bool) -> None:
        """`is_near` says that the start is near a solution, where a factor pays at once."""
        self._sdp, self._is_near = sdp, is_near
        self._factor: Shifted | None = None
        self._shift = _FIRST_SHIFT
        self._latest_products = 0
        self.work = self._work = 0.0
        self.changes = 0
        """How often the preconditioner, and with it the norm of the trust region, has changed."""

    def note(self, products: int, point: Point) -> None:
        """An inner solve took this many products."""
        self._latest_products = products
        self._work += (work := products * _product_work(point))
        self.work += work + _WORK_A_STEP

    def at(self, point: Point) -> Preconditioner:
        if self._should_factor(point):
            self.changes += self._factor is None
            self._factor, self._work = self._factor_at(point), 0.0
        if not (factor := self._factor):
            return jacobi(point)
        level = leveller(point.Y)
        return lambda U: level(point.manifold.project(point.Y, factor.solve(level(0.5 * U))))

    def _should_factor(self, point: Point) -> bool:
        may_pay = self._factor or self._is_near or self._latest_products > 3 * _PRODUCTS_PER_SOLVE
        if self._sdp.manifold.has_signs or not may_pay or not (factorizer := self._sdp.factorizer):
            return False
        if self._factor:
            return self._work > factorizer.work
        if self._is_near and factorizer.stays_sparse:
            return True
        ratio = factorizer.solve_work(point.Y) / _product_work(point)
        is_long = self._latest_products > _PRODUCTS_PER_SOLVE * (3 + ratio)
        if not is_long or self._work <= 2 * factorizer.work:
            return False
        return factorizer.stays_sparse or not _has_many_columns(point)

    def _factor_at(self, point: Point) -> Shifted | None:
        """The factor of S plus about the least multiple of the curvature that makes it definite."""
        assert self._sdp.factorizer
        self._shift = max(self._shift / _SHIFT_STEP, _LEAST_SHIFT)
        while self._shift < _LARGEST_SHIFT:
            shift = self._shift * point.row_curvature
            if factor := self._sdp.factorizer.factor(point.slack, shift):
                return factor
            self._shift *= _SHIFT_STEP
        return None


def _has_many_columns(point: Point) -> bool:
    manifold = point.manifold
    is_rigid = manifold.is_structured and len(manifold.b) >= manifold.n
    return is_rigid and Span(point).used > 2 * manifold.least_rank + 2


def leveller(Y: Array) -> Callable[[Array], Array]:
    """Removes from U, in place, its part YΩ with Ω skew, which only turns Y and changes no cost.

    S is all but singular along Y, so that its inverse would blow that part up.
    """
    weights, axes = np.linalg.eigh(hermitian(Y) @ Y)
    sums, turned = np.add.outer(weights, weights) + 1e-12 * weights[-1] + 1e-300, Y @ axes

    def level(U: Array) -> Array:
        overlap = hermitian(turned) @ U @ axes
        U -= turned @ ((overlap - hermitian(overlap)) / sums @ hermitian(axes))
        return U

    return level


def _product_work(point: Point) -> float:
    """Nanoseconds for one step of the inner solve, roughly."""
    return max(point.rank, 4) * point.cost.work + 2 * float(np.size(as_reals(point.Y))) + 3e4
