"""Trust regions on a pose graph at one rank, until a step would gain next to nothing."""

import math
from collections.abc import Iterator
from itertools import islice

from smoothsdp.arrays import inner
from smoothsdp.result import Floor
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.linalg.roundoff import UNIT_ROUNDOFF
from smoothsdp.solver.poses.preconditioners import Preconditioning
from smoothsdp.solver.poses.reduced import (
    Poses,
)

# Misfits below so many units of roundoff in their terms are noise.
_NOISE = 1000 * UNIT_ROUNDOFF


class Descent:
    def __init__(self, point: Poses, control: Control) -> None:
        self.point, self._control = point, control
        self._preconditioning = Preconditioning(point.reduced, point.rank, control)
        self._regions = TrustRegions(self._preconditioning, control)
        self.is_stuck, self.release = False, self._preconditioning.release

    def steps(self, aim: float) -> Iterator[float]:
        """Goes on until a step would gain only this share of the value. Yields each share."""
        reduced, T = self.point.reduced, self.point.T
        of_positions = inner(reduced.laplacian.diagonal()[:, None] * T, T)
        floor = _NOISE**2 * reduced.network.precision.terms + UNIT_ROUNDOFF**2 * of_positions
        # Above rank d the preconditioner is shifted, and so predicts too little. There the last
        # step's own gain counts as well.
        is_lifted = self.point.rank > reduced.network.d
        fall = self.point.value * is_lifted
        while self.point.value > floor and not self._control.expired():
            gradient = self.point.gradient()
            gain = max(inner(gradient, self._preconditioning.at(self.point)(gradient)) / 2, fall)
            yield min(gain / self.point.value, 1.0)
            if gain <= aim * self.point.value + floor:
                self.is_stuck = gain <= floor
                return
            shortfall = math.sqrt(gain / (aim * self.point.value + floor))
            if not isinstance(following := self._regions.advance(self.point, shortfall), Poses):
                break
            self.point, fall = following, is_lifted * (self.point.value - following.value)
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
