"""The standard form that every problem is brought to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.solver.constraints.blocks import Blocks
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.factoring import Factorizer
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.point import Point
from smoothsdp.solver.units import Units


@dataclass(frozen=True)
class Sdp:
    """min ⟨C,X⟩ over 𝒜(X) = b, X ⪰ 0. The user's objective is offset + factor·⟨C,X⟩.

    The squares of any soft constraints count as a part of ⟨C,X⟩.
    """

    cost: Cost
    manifold: Manifold
    offset: float = 0.0
    factor: float = 1.0
    error: float = 0.0
    """How far the roundoff in making C and the offset can have moved the user's objective."""
    guess: "Callable[[Sdp], Array | None] | None" = None
    """For a relaxation that is usually tight: finds a point of least rank near its solution."""
    is_sum_of_squares: bool = False
    """Whether the user's objective is one, and so is never below 0."""
    units: Units = field(default_factory=Units)

    @cached_property
    def scale(self) -> float:
        """The power of two next above ‖C‖∞.

        The solver works with C/scale. That is exact, and keeps every square far from overflow.
        A cost with squares is scaled as a whole when it is brought to canonical units.
        """
        if self.manifold.has_squares:
            return 1.0
        return math.ldexp(1.0, math.frexp(self.cost.norm_bound)[1])

    @cached_property
    def scaled_cost(self) -> Cost:
        return self.cost.scaled(1 / self.scale)

    @property
    def worth(self) -> float:
        """What one unit of the scaled cost is in the user's objective."""
        return abs(self.factor) * self.scale

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.cost, self.manifold.constraints())

    def on(self, manifold: Manifold) -> "Sdp":
        """With the same constraints as another manifold, and so with the same blocks."""
        other = replace(self, manifold=manifold)
        vars(other)["blocks"] = self.blocks
        return other

    @cached_property
    def factorizer(self) -> Factorizer | None:
        """For the scaled cost and its slack matrices; None if a factor would be too large."""
        cost, manifold, ones = self.scaled_cost, self.manifold, np.ones(len(self.manifold.b))
        if not manifold.is_structured and len(manifold.constraints().weights):
            # Only the pattern counts, and in this sum nothing of the cost's cancels.
            cost = manifold.slack(cost, 0 * ones)
        return Factorizer.of(cost, manifold.adjoint(ones))

    @property
    def has_sparse_factor(self) -> bool:
        return bool(self.factorizer and self.factorizer.stays_sparse)

    def objective(self, value: float) -> float:
        """The user's objective, for this value of the scaled cost."""
        objective = self.offset + self.factor * self.scale * value + 0.0  # Turns −0.0 into 0.0.
        return max(objective, 0.0) if self.is_sum_of_squares else objective

    def value_of(self, objective: float) -> float:
        """The value of the scaled cost at this objective."""
        return (objective - self.offset) / self.factor / self.scale

    def gradient_norm(self, point: Point) -> float:
        """‖2SY‖ in the user's units, at a point of the scaled cost."""
        if self.units.rows is None:
            return self.scale * point.gradient_norm
        return 2 * self.scale * float(np.linalg.norm(self.units.given_gradient(point.residual)))
