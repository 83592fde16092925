"""What keeps X small, and so turns a bound on λmin(S) into one on the optimum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals, inner
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.constraints.jacobians import Jacobians
from smoothsdp.solver.linalg.definiteness import least_eigenvalue
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.listed import Open
from smoothsdp.solver.manifolds.trace_bounds import TraceBound, implied_trace_bound
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp

# A Y that is feasible only to the tolerance may exceed a given trace bound by this share.
TRACE_MARGIN = 1e-6
# A trace bound this many times Y's trace, or none, is worth a search for a better one,
_GENEROUS = 1e3
# once the duality gap is down to this share, so that the value is about known.
_NEAR = 1e-2
# The search takes C by its entries, and about a second at this many.
_MOST_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Enclosure:
    """𝒜*(y) + cost_weight·C ⪰ I, so that a feasible X has tr X ≤ bᵀy + cost_weight·⟨C,X⟩."""

    y: Reals
    cost_weight: float = 0.0

    def trace_at(self, point: Point) -> float:
        return float(point.right_sides @ self.y) + self.cost_weight * point.linear_value

    def absorb(self, point: Point, lambda_min: float) -> Reals | None:
        """Multipliers whose S is semidefinite, given a bound on λmin of the point's own S.

        They are (μ − t·y)/(1 + t·cost_weight), for a t just enough above −λmin to cover their own
        roundoff. None if y is too ill-conditioned for that.
        """
        constraints, ones = point.manifold.constraints(), np.ones(len(point.Y))
        of_point, of_y = (
            gamma(8) * float(constraints.row_terms(each, ones).max())
            for each in (point.multipliers, self.y)
        )
        if not of_y < 0.5:
            return None
        t = (of_point - min(lambda_min, 0.0)) / (1 - of_y) * (1 + gamma(4))
        return (point.multipliers - t * self.y) / (1 + t * self.cost_weight)


class Enclosures:
    """The limits on the trace for one SDP: from its constraints, its user, and its cost."""

    def __init__(self, sdp: Sdp, *, is_brief: bool = False) -> None:
        self._sdp, self._has_searched = sdp, sdp.manifold.is_structured
        self._with_cost: Enclosure | None = None
        self.is_brief = is_brief and not sdp.manifold.given_bound
        """While a proof is expected that needs no limit, no long search is made for one."""
        self._offered = TraceBound()

    def offer(self, bound: TraceBound) -> None:
        """One that a method has come across, and has proven."""
        self._offered = min(self._offered, bound)

    def offer_dual(self, multipliers: Reals) -> None:
        """If their S is proven definite, they enclose the X of any given cost."""
        cost, constraints = self._sdp.scaled_cost, self._sdp.manifold.constraints()
        S = constraints.slack(cost, multipliers)
        error = constraints.slack_error(cost, multipliers) + gamma(2) * S.explicit_norm
        least = least_eigenvalue(S) - error
        if least > 0:
            weight = math.ldexp(1.0, 1 - math.frexp(least)[1])  # A power of two adds no roundoff.
            self._with_cost = Enclosure(-weight * multipliers, weight)

    @property
    def _implied(self) -> TraceBound:
        manifold = self._sdp.manifold
        if self.is_brief and isinstance(manifold, Open):
            return min(manifold.brief_bound, self._offered)
        return min(self._thorough, self._offered)

    @cached_property
    def _thorough(self) -> TraceBound:
        return TraceBound(self._sdp.manifold.trace_bound, self._sdp.manifold.enclosure)

    @property
    def of_constraints(self) -> Enclosure | None:
        return None if (y := self._implied.y) is None else Enclosure(y)

    def stated(self, point: Point) -> float:
        """R, in the user's units. Infinite if there is none, or this point refutes the user's."""
        manifold, units = self._sdp.manifold, self._sdp.units
        if self.of_constraints:
            return units.given_trace(self._implied.trace)
        if not (given := manifold.given_bound):
            return math.inf
        Y = units.given_Y(point.Y)
        return given if inner(Y, Y) <= given * (1 + TRACE_MARGIN) else math.inf

    def stated_multipliers(self) -> Reals | None:
        """The y that proves R, in the user's units. None where R can be read off the problem."""
        bound, units = self._implied, self._sdp.units
        largest = 1.0 if units.rows is None else float(units.rows.max()) ** 2
        if bound.y is None or self._sdp.manifold.is_structured:
            return None
        is_evident = units.given_trace(bound.trace) < bound.trace * largest
        return None if is_evident else bound.y * units.constraints * largest

    def plain(self, point: Point) -> float:
        """What R makes each unit of −λmin(S̃) cost."""
        return self.stated(point) / self._sdp.units.least_square

    def best(self, point: Point) -> tuple[float, Enclosure | None]:
        """The least such cost, and the enclosure that has it, if that is better than R itself."""
        trace, enclosure = self.plain(point), None
        if self.of_constraints and self._sdp.units.rows is not None:
            trace, enclosure = self._implied.trace, self.of_constraints
        if trace <= _GENEROUS * point.trace:
            return trace, enclosure
        if not (self.is_brief or self._has_searched) and point.excess <= _NEAR * abs(point.value):
            self._has_searched, self._with_cost = True, _with_cost(point) or self._with_cost
        if self._with_cost and (lower := self._with_cost.trace_at(point)) < trace:
            return lower, self._with_cost
        return trace, enclosure


def _with_cost(point: Point) -> Enclosure | None:
    """The X that are no worse than this point are bounded whenever the optimal ones are."""
    cost, manifold = point.cost, point.manifold
    C = sparse.coo_array(cost.explicit())
    if C.nnz > _MOST_ENTRIES:
        return None
    level = np.array([point.linear_value + abs(point.linear_value)])
    entries = Equalities(cost.n, level, np.zeros(C.nnz, np.int64), C.row, C.col, C.data)
    owner = np.zeros(len(cost.weights), np.int64)
    no_worse = ConstraintSet(entries, -np.ones(1), cost.factor, cost.weights, owner)
    given = manifold.constraints()
    hard = replace(given, entries=replace(given.entries, b=point.right_sides), softness=np.zeros(1))
    joined = ConstraintSet.joined(cost.n, [hard, no_worse])
    y = implied_trace_bound(joined, Jacobians(joined.factored()), manifold.dtype).y
    return None if y is None else Enclosure(y[:-1], float(y[-1]))
