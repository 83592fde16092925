"""What the solver needs to know about a set of constraints."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from smoothsdp.arrays import Array, Reals, Sparse
from smoothsdp.solver.costs import Cost


class Sweeper(Protocol):
    """Lowers the cost by relaxing one small group of rows after another."""

    disorder: float
    """The share of the weight of C that is not consistently ordered: 0 for a bipartite graph."""

    def sweep(self, momentum: float, count: int) -> Reals:
        """Run `count` sweeps; return a measure, for each, of the squared distance moved."""

    def start(self, Y: Array) -> None:
        """Go on from this point."""

    def current(self) -> Array:
        """A copy of the point reached."""


class Manifold(ABC):
    """The n×p matrices Y with 𝒜(YYᵀ) = b, for every p from `least_rank` on."""

    name: str
    n: int
    b: Reals
    trace_bound: float
    """R: no feasible X has a larger trace."""
    least_rank: int = 1

    @abstractmethod
    def constraint_values(self, Y: Array) -> Reals:
        """𝒜(YYᵀ)."""

    @abstractmethod
    def multipliers(self, Y: Array, G: Array) -> Reals:
        """The μ for which G − 𝒜*(μ)Y is tangent at Y. It solves the Gram system."""

    @abstractmethod
    def adjoint(self, multipliers: Reals) -> Sparse:
        """𝒜*(μ), with the same stored pattern for every μ."""

    @abstractmethod
    def project(self, Y: Array, U: Array) -> Array:
        """The part of U that is tangent at Y. It may overwrite U."""

    @abstractmethod
    def restore(self, Y: Array) -> Array:
        """A point of the manifold near Y, as a new array."""

    def retract(self, Y: Array, U: Array) -> Array:
        """The point that the tangent step U leads to."""
        return self.restore(Y + U)

    def random_point(self, rank: int, generator: np.random.Generator) -> Array:
        return self.restore(generator.standard_normal((self.n, rank)))

    def infeasibility(self, Y: Array) -> float:
        """‖𝒜(YYᵀ) − b‖∞ / ‖b‖∞."""
        return float(abs(self.constraint_values(Y) - self.b).max() / abs(self.b).max())

    def sweeper(self, cost: Cost) -> Sweeper | None:
        """The warm-up for this cost, if these constraints have one."""
        return None
