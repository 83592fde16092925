"""The standard form that every problem is brought to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.solver.control import Phase, Progress
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.factoring import Factorizer
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.point import Point

# What double precision can resolve of the optimal value, as a share of R·‖C‖∞.
RESOLUTION = 1e-13


@dataclass(frozen=True)
class Sdp:
    """min ⟨C,X⟩ over 𝒜(X) = b, X ⪰ 0. The user's objective is offset + factor·⟨C,X⟩."""

    cost: Cost
    manifold: Manifold
    offset: float = 0.0
    factor: float = 1.0
    error: float = 0.0
    """How far the roundings in making C and the offset can have moved the user's objective."""
    guess: "Callable[[Sdp], Array | None] | None" = None
    """For a relaxation that is usually tight: finds a point of least rank near its solution."""

    @cached_property
    def scale(self) -> float:
        """The power of two next above ‖C‖∞.

        The solver works with C/scale. That is exact, and keeps every square far from overflow.
        """
        return math.ldexp(1.0, math.frexp(self.cost.norm_bound)[1])

    @cached_property
    def scaled_cost(self) -> Cost:
        return self.cost.scaled(1 / self.scale)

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
        return self.offset + self.factor * self.scale * value + 0.0  # The sum turns −0.0 into 0.0.

    def value_within(self, tolerance: float, objective: float) -> float:
        """The highest value of the scaled cost that is within the tolerance of this objective."""
        slack = self.allowed_gap(tolerance, objective, self.manifold.trace_bound) / abs(self.factor)
        return ((objective - self.offset) / self.factor + slack) / self.scale

    def allowed_gap(self, tolerance: float, size: float, trace: float) -> float:
        """The largest gap, in the user's terms, that counts as optimal for a value of this size."""
        # A factor far from 1 belongs to the size of C, or else scaling would change the status.
        units = min(max(1.0, abs(self.factor)), 8 * abs(self.factor))
        return tolerance * abs(size) + RESOLUTION * trace * self.cost.norm * units

    def wanted_gap(self, tolerance: float, size: float, trace: float) -> float:
        """The gap to aim for. Its last term is the resolution of the standard form."""
        return tolerance * abs(size) + RESOLUTION * trace * self.cost.norm * abs(self.factor)

    def progress(self, phase: Phase, point: Point, lambda_min: float) -> Progress:
        objective = self.objective(point.value)
        gap = (point.excess - lambda_min * point.trace) * self.scale * abs(self.factor)
        relative_gap = gap and gap / (abs(objective) + gap)
        return Progress(
            phase, point.rank, objective, point.gradient_norm * self.scale, relative_gap
        )
