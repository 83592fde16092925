"""Constraints of which only a part, perhaps none, is kept as a manifold."""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Reals, inner
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.jacobians import Jacobians
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.manifolds.free import Free
from smoothsdp.solver.manifolds.listed import Open
from smoothsdp.solver.manifolds.product import Part, Product
from smoothsdp.solver.manifolds.recognition import recognise_some
from smoothsdp.solver.manifolds.trace_bounds import TraceBound, implied_trace_bound
from smoothsdp.solver.sweeps.sweepers import Sweeper

_MAX_GRAM = 1000
# Y meets dependent constraints only roughly, and their gradients are no closer than that.
_DEPENDENT = 1e-7


class Partial(Open, Product):
    """Its geometry is that of the part. Its constraints, values and bound are those of the whole.

    `multipliers` gives 0 for the rest, which an augmented Lagrangian looks after.
    """

    def __init__(
        self, constraints: ConstraintSet, is_complex: bool, given_bound: float | None
    ) -> None:
        parts, n = recognise_some(constraints, is_complex), constraints.n
        self.is_kept, is_free = np.zeros(len(constraints.b), bool), np.ones(n, bool)
        for part in parts:
            self.is_kept[part.constraints], is_free[part.rows] = True, False
        names = [*dict.fromkeys(part.manifold.name for part in parts), "lagrangian"]
        if is_free.any():
            none = np.zeros(0, np.int64)
            free = Free(int(is_free.sum()), is_complex)
            parts.append(Part(free, np.flatnonzero(is_free), none, np.zeros(0)))
        Product.__init__(self, constraints.entries, parts, is_complex)
        self.name, self.radii = "+".join(names), None
        self._constraints, self.given_bound = constraints, given_bound
        self.has_free_rows = bool(is_free.any())
        self.has_squares = constraints.has_squares

    def working_on(self, constraints: ConstraintSet) -> "Partial":
        """The same manifold, beside other constraints in place of the rest."""
        other = copy.copy(self)
        other._constraints = other.working = constraints
        other.jacobians = Jacobians(constraints)
        return other

    def restricted(self, is_used: Array) -> "Partial":
        """The same manifold, beside only these of the working constraints. All kept ones are."""
        other, number = self.working_on(self.working.subset(is_used)), np.cumsum(is_used) - 1
        parts = [replace(part, constraints=number[part.constraints]) for part in self.parts]
        Product.__init__(other, other.working.entries, parts, self.is_complex)
        other.name, other.radii, other.is_kept = self.name, None, self.is_kept[is_used]
        return other

    @cached_property
    def working(self) -> ConstraintSet:
        """The constraints in their quickest form. Proofs use them as they were given."""
        return self._constraints.factored()

    @cached_property
    def jacobians(self) -> Jacobians:
        return Jacobians(self.working)

    @cached_property
    def found_bound(self) -> TraceBound:
        return self._search(is_brief=False)

    @cached_property
    def brief_bound(self) -> TraceBound:
        return self._search(is_brief=True)

    def _search(self, *, is_brief: bool) -> TraceBound:
        whole = Product(self._equalities, self.parts, self.is_complex)
        of_parts = TraceBound(whole.trace_bound, whole.enclosure)
        if of_parts.y is not None and len({part.manifold.name for part in self.parts}) == 1:
            return of_parts
        given = self._constraints, self.jacobians, self.dtype
        return min(of_parts, implied_trace_bound(*given, is_brief=is_brief))

    def slack(self, cost: Cost, multipliers: Reals) -> Cost:
        return self._constraints.slack(cost, multipliers)

    def constraint_values(self, Y: Array) -> Reals:
        return self.jacobians.at(Y.astype(self.dtype, copy=False)).values

    def violations(self, Y: Array) -> Reals:
        return self._constraints.violations(self.constraint_values(Y))

    def is_smooth_at(self, Y: Array) -> bool | None:
        """None with inequalities or squares, and where there are too many constraints to tell."""
        m, jacobian = len(self.b), self.jacobians.at(Y)
        if (
            self._constraints.signs.any()
            or self._constraints.has_squares
            or m > _MAX_GRAM
            or m * self.jacobians.work(Y.shape[1]) > 2e7
        ):
            return None
        gram = np.array([jacobian.measure(jacobian.combine(unit)) for unit in np.eye(m)])
        typical = self.working.sizes * math.sqrt(inner(Y, Y) / self.n)
        lengths = np.maximum(
            np.sqrt(abs(gram.diagonal())), np.where(self.b, 1e-150, typical + 1e-150)
        )
        return bool(np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] > _DEPENDENT)

    def sweeper(self, cost: Cost) -> Sweeper | None:
        return None
