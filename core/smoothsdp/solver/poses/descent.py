"""Trust regions on a pose graph, with the preconditioners that make a few steps enough."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Sparse, inner
from smoothsdp.result import Floor
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.preconditioners import Preconditioner, leveller
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.linalg.cholesky import Factor
from smoothsdp.solver.linalg.roundoff import UNIT_ROUNDOFF
from smoothsdp.solver.point import Point
from smoothsdp.solver.poses.reduced import (
    Poses,
    Reduced,
    bordered,
    factored,
    nearly_factored,
    stiffened,
)

# Above so many entries, 1 GB, the factor of the Gauss–Newton matrix gives way to a smaller one.
_MOST_ENTRIES = 125_000_000
# The least share of its diagonal that is added to a preconditioner, for unknowns that are free.
_LEAST_SPRING = 1e-13
# Misfits below so many units of roundoff in their terms are noise.
_NOISE = 100 * UNIT_ROUNDOFF


class Preconditioning:
    """A factor of the Gauss–Newton matrix at rank d, and else of M less the multipliers.

    The first knows that a rotation cannot stretch, which saves most of the products on long chains
    of poses. In each pose's own axes it changes little as the poses move, so one factor lasts.
    """

    def __init__(self, reduced: Reduced, rank: int, control: Control) -> None:
        self._reduced, self._control, d = reduced, control, reduced.network.d
        axes = np.eye(d)
        halves = np.array([np.outer(axes[a], axes[b]) for a, b in combinations(range(d), 2)])
        self._generators = halves - halves.mT
        self._plan = reduced.layout.plan_with(len(halves), d)
        self._is_rigid = rank == d and self._plan.entries <= _MOST_ENTRIES
        if not self._is_rigid:
            self._plan = reduced.layout.plan_with(d, 1)
        self._factor: Factor | None = None
        self._latest: tuple[Poses, Preconditioner] | None = None
        self.work = self._work_at_factor = 0.0
        self.changes = 0

    def note(self, products: int, point: Point) -> None:
        self.work += products * (2 * self._plan.entries + 60 * len(self._plan.order))

    def at(self, point: Point) -> Preconditioner:
        """The gradient is asked for several times at a point, and solved for only once."""
        assert isinstance(point, Poses)
        if not self._latest or self._latest[0] is not point:
            self._latest = None  # It may hold a factor that is about to be replaced.
            precondition, gradient = self._new_at(point), point.gradient()
            step = precondition(gradient)
            self._latest = point, lambda U: step if np.array_equal(U, gradient) else precondition(U)
        return self._latest[1]

    def _new_at(self, point: Poses) -> Preconditioner:
        if not self._factor or self.work - self._work_at_factor > 2 * self._plan.work:
            self._factor, self._work_at_factor = None, self.work  # This frees its memory.
            self._factor = self._factor_at(point)
        if not (factor := self._factor):  # The time is up.
            return np.zeros_like
        if not self._is_rigid:
            level, project = leveller(point.Y), point.manifold.project
            return lambda U: level(project(point.Y, solve_for_first(factor, level(0.5 * U))))
        tangents = self._tangents(point).reshape(len(point.blocks), len(self._generators), -1)

        def precondition(U: Array) -> Array:
            along = np.einsum("kai,ki->ka", tangents, U.reshape(len(tangents), -1))
            step = solve_for_first(factor, 0.5 * along.reshape(-1, 1)).reshape(along.shape)
            turned: Array = np.einsum("kai,ka->ki", tangents, step)
            return turned.reshape(U.shape)

        return precondition

    def release(self) -> None:
        """Frees a large factor, which a proof's would otherwise lie beside."""
        if self._plan.entries > _MOST_ENTRIES / 4:
            self._factor = self._latest = None

    def _factor_at(self, point: Poses) -> Factor | None:
        """With the multipliers it is the Hessian's, which is definite only near a minimum."""
        reduced, held = self._reduced, np.zeros(len(self._plan.order))
        slack, gives_up = reduced.own.matrix - point.adjoint.matrix, self._control.expired
        if not self._is_rigid:
            matrix = bordered(slack, reduced.coupling, reduced.laplacian)
            return nearly_factored(self._plan, matrix, held, _LEAST_SPRING, gives_up)
        count = len(self._generators)
        held[count * reduced.layout.anchors[:, None] + np.arange(count)] = 1
        if self.work:  # The start is seldom that near.
            hessian = stiffened(self._on_tangents(slack, point), held + _LEAST_SPRING)
            if factor := factored(self._plan, hessian, gives_up):
                return factor
        matrix = self._on_tangents(reduced.own.matrix, point)
        return nearly_factored(self._plan, matrix, held, _LEAST_SPRING, gives_up)

    def _tangents(self, point: Poses) -> Array:
        """For each block, the directions in which it can turn."""
        count, d, _ = self._generators.shape
        tangents: Array = (self._generators.reshape(-1, d) @ point.blocks).reshape(-1, count, d, d)
        return tangents

    def _on_tangents(self, corner: Sparse, point: Poses) -> Sparse:
        """M with this first block, on the span of the tangents and of the entries of T."""
        reduced, (count, d, _) = self._reduced, self._generators.shape
        tangents = self._tangents(point)
        by_row = tangents.transpose(0, 2, 3, 1).reshape(len(tangents), d, d * count)
        own, coupling = corner.tobsr((d, d)), reduced.coupling.tobsr((1, d))
        left = tangents.reshape(-1, count, d * d).repeat(np.diff(own.indptr), axis=0)
        turns = left @ (own.data @ by_row[own.indices]).reshape(-1, d * d, count)
        mixed = (coupling.data @ by_row[coupling.indices]).reshape(-1, d, count)
        moves = reduced.laplacian.data[:, None, None] * np.eye(d)
        sizes = count * len(tangents), d * len(reduced.layout.free)
        parts = [
            sparse.bsr_array((blocks, like.indices, like.indptr), (sizes[a], sizes[b])).tocsr()
            for blocks, like, a, b in [
                (turns, own, 0, 0), (mixed, coupling, 1, 0), (moves, reduced.laplacian, 1, 1)
            ]
        ]  # fmt: skip
        return bordered(*parts)


def solve_for_first(factor: Factor, B: Array) -> Array:
    """Solves with the Schur complement of the positions' block."""
    padded = np.zeros((len(factor.signs), B.shape[1]))
    padded[: len(B)] = B
    return factor.solve(padded)[: len(B)]


class Descent:
    """At one rank."""

    def __init__(self, point: Poses, control: Control) -> None:
        self.point, self._control = point, control
        self._preconditioning = Preconditioning(point.reduced, point.rank, control)
        self._regions = TrustRegions(self._preconditioning, control)
        self.is_stuck, self.release = False, self._preconditioning.release

    def steps(self, aim: float) -> Iterator[float]:
        """Goes on until a step would gain only this share of the value. Yields each share."""
        floor = _NOISE**2 * self.point.reduced.network.precision.terms
        while self.point.value > floor and not self._control.expired():
            gradient = self.point.gradient()
            gain = inner(gradient, self._preconditioning.at(self.point)(gradient)) / 2
            yield min(gain / self.point.value, 1.0)
            if gain <= aim * self.point.value + floor:
                self.is_stuck = gain <= floor
                return
            shortfall = math.sqrt(gain / (aim * self.point.value + floor))
            if not isinstance(following := self._regions.advance(self.point, shortfall), Poses):
                break
            self.point = following
        self.is_stuck = True

    def run(self, aim: float, most_steps: int | None = None) -> Poses:
        for _ in islice(self.steps(aim), most_steps and most_steps + 1):
            pass
        return self.point

    def floor(self) -> Floor:
        return Floor(
            rank=self.point.rank,
            sweeps=0,
            iterations=self._regions.iterations,
            hessian_products=self._regions.hessian_products,
            objective=self.point.value,
        )
