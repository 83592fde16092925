"""The descent on one floor: momentum sweeps while they pay, then trust regions."""

from smoothsdp.result import Floor
from smoothsdp.solver.control import Control, Phase
from smoothsdp.solver.descent.preconditioners import Preconditioning
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.descent.warm_up import WarmUp
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.point import Point

# Nanoseconds to update a row in a sweep where each has to wait for the one before it.
_WORK_A_ROW = 300


class Descent:
    def __init__(
        self, point: Point, warm_up: bool, preconditioning: Preconditioning, control: Control
    ) -> None:
        self._preconditioning, self._control = preconditioning, control
        sweeper = point.manifold.sweeper(point.cost) if warm_up else None
        self._warm_up = WarmUp(sweeper, control) if sweeper else None
        self.open(point)

    def open(self, point: Point) -> None:
        """Begin a floor at this point."""
        self._rank, self._product_work = point.rank, point.rank * point.cost.work
        self._trust_regions = TrustRegions(self._preconditioning, self._control)
        self._earlier_sweeps = self._warm_up.sweeps if self._warm_up else 0
        self.phase: Phase = "warm_up" if self._warm_up else "trust_regions"
        if self._warm_up:
            self._warm_up.start(point.Y)

    def advance(self, point: Point, shortfall: float) -> Point | None:
        """A better point after a stretch of work, or None at a critical point.

        `shortfall` is the factor by which the gap has yet to shrink.
        """
        if self._warm_up and self.phase == "warm_up":
            before = self._sweeps
            following = self._warm_up.advance(point, shortfall)
            of_rows = 0 if isinstance(point.cost, SparseCost) else _WORK_A_ROW * point.cost.n
            self._control.spend((self._sweeps - before) * (1.5 * self._product_work + of_rows))
            if following:
                return following
            self.phase = "trust_regions"
        return self._trust_regions.advance(point, shortfall)

    @property
    def has_sweeps(self) -> bool:
        return self._warm_up is not None

    @property
    def steps(self) -> int:
        return self._trust_regions.iterations

    @property
    def work(self) -> float:
        """Nanoseconds spent on this floor, roughly: each sweep and step counts as some products."""
        return self._product_work * (1.5 * self._sweeps + 4 * self._trust_regions.hessian_products)

    def close(self, objective: float) -> Floor:
        return Floor(
            rank=self._rank,
            sweeps=self._sweeps,
            iterations=self._trust_regions.iterations,
            hessian_products=self._trust_regions.hessian_products,
            objective=objective,
        )

    @property
    def _sweeps(self) -> int:
        return self._warm_up.sweeps - self._earlier_sweeps if self._warm_up else 0
