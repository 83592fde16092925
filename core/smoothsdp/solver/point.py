"""A point Y with what the optimality conditions need there."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Reals, inner
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.manifolds.diagonal import row_dots

# Setting such a row to 0 changes its diagonal entry of X by no more than roundoff does.
_VANISHED = 1e-7
# A value below this share of the trace counts as that large, so that 0 is no special case.
_LEAST_SIZE = 1e-6
# No row's curvature counts for less than these shares of the median and of the largest.
_OF_MEDIAN, _OF_LARGEST = 1e-3, 1e-12


class Point:
    """f(Y) = ⟨CY, Y⟩ and its derivatives on the manifold, through S = C − 𝒜*(μ).

    The numbers of equations are those of Boumal, Voroninski and Bandeira (2016). S is their (14).
    """

    def __init__(self, cost: Cost, manifold: Manifold, Y: Array) -> None:
        self.cost, self.manifold, self.Y = cost, manifold, Y
        product = cost.apply(Y)
        self.value = inner(product, Y)
        self.multipliers = manifold.multipliers(Y, product)
        self.residual = manifold.project(Y, product)

    @cached_property
    def residual(self) -> Array:
        """SY, which is half the gradient."""
        return self.manifold.project(self.Y, self.cost.apply(self.Y))

    def lighten(self) -> None:
        """Free the memory of the residual, which is as large as Y, until it is needed again."""
        vars(self).pop("residual", None)

    @property
    def rank(self) -> int:
        return int(self.Y.shape[1])

    @property
    def linear_value(self) -> float:
        """⟨C,YYᴴ⟩."""
        return self.value

    @property
    def right_sides(self) -> Reals:
        """A b for which this Y is about optimal without any squares in the cost."""
        return self.manifold.b

    @cached_property
    def slack(self) -> Cost:
        return self.manifold.slack(self.cost, self.multipliers)

    @property
    def slack_error(self) -> float:
        """A bound on how far roundoff has moved `slack` from the exact C − 𝒜*(μ)."""
        return gamma(2) * self.slack.explicit_norm + self.manifold.adjoint_error(self.multipliers)

    @cached_property
    def trace(self) -> float:
        """tr YYᴴ, but never quite 0."""
        is_fixed = self.manifold.radii is not None
        return max(self.manifold.trace_bound if is_fixed else inner(self.Y, self.Y), 1e-100)

    @property
    def size(self) -> float:
        """What a change in the value is compared with."""
        return abs(self.value) + _LEAST_SIZE * self.trace

    @cached_property
    def lengths(self) -> Reals:
        """Those of the rows of Y."""
        return np.sqrt(row_dots(self.Y, self.Y))

    @cached_property
    def values(self) -> Reals:
        """𝒜(YYᴴ)."""
        return self.manifold.constraint_values(self.Y)

    @cached_property
    def violations(self) -> Reals:
        return self.manifold.violations(self.Y)

    @cached_property
    def excess(self) -> float:
        """|f − bᵀμ|, the part of the gap that λmin(S) does not cause.

        It is ⟨SY, Y⟩ in (19), which vanishes at critical points, and always if the trace is fixed.
        """
        return abs(inner(self.residual, self.Y))

    @cached_property
    def gain(self) -> float:
        """About how far the value is beyond the optimum because Y is not quite feasible.

        Where constraints are not smooth, a violation of 1e-13 can gain its square root.
        """
        terms = self.multipliers * self.violations
        return float(abs(terms.sum()) + abs(terms).sum())

    @cached_property
    def gradient_norm(self) -> float:
        return 2 * math.sqrt(inner(self.residual, self.residual))

    @cached_property
    def row_curvature(self) -> Reals:
        """A positive stand-in for the diagonal of S, equal to it at a minimum."""
        lengths = self.manifold.row_lengths(self.Y)
        pulls = np.sqrt(row_dots(self.residual, self.residual))
        curvature = np.hypot(self.slack.diagonal(), pulls / lengths)
        floored: Reals = np.maximum(
            curvature, _OF_MEDIAN * np.median(curvature) + _OF_LARGEST * curvature.max()
        )
        return floored if floored.all() else np.ones_like(floored)

    def slack_times(self, U: Array) -> Array:
        """SU, as a new array."""
        return self.slack.apply(U)

    def gradient(self) -> Array:
        """grad f = 2SY, by (15)."""
        return 2 * self.residual

    def hessian(self, U: Array) -> Array:
        """Hess f[U] = 2·Proj(SU), for a tangent U, by (16)."""
        product = self.manifold.project(self.Y, self.slack_times(U))
        product *= 2
        return product

    def change_to(self, Y: Array) -> float:
        """f(Y) − f(self), for another feasible Y of the same shape.

        The constraints make it equal to ⟨S(Y + self), Y − self⟩, which keeps its digits long after
        the two values of f have become the same double.
        """
        step = Y - self.Y
        return 2 * inner(self.residual, step) + inner(self.slack_times(step), step)

    def shortened(self, tangent: Array, reduction: float) -> tuple[Array, float]:
        """The step and its predicted reduction, given what the Hessian here cannot see."""
        return tangent, reduction

    def reached_by(self, tangent: Array, precondition: Callable[[Array], Array]) -> Array | None:
        """Where this step leads, or None if it is too long."""
        return self.manifold.retract(self.Y, tangent)

    def cleared(self, natural: Reals | float) -> "Point | None":
        """With the rows set to 0 that are tiny beside their natural lengths; None if none is."""
        is_gone = (self.lengths > 0) & (self.lengths < _VANISHED * natural)
        if not is_gone.any():
            return None
        return self.moved_to(self.manifold.restore(self.Y * ~is_gone[:, None]))

    def moved_to(self, Y: Array) -> "Point":
        return Point(self.cost, self.manifold, Y)


class Start(Point):
    """A point whose product with C waits until it is needed. Sweeps from it need none."""

    def __init__(self, cost: Cost, manifold: Manifold, Y: Array) -> None:
        self.cost, self.manifold, self.Y = cost, manifold, Y

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        return inner(self.cost.apply(self.Y), self.Y)

    @cached_property
    def multipliers(self) -> Reals:  # type: ignore[override]
        return self.manifold.multipliers(self.Y, self.cost.apply(self.Y))
