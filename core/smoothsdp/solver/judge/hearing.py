"""The way before the judge for a method that works on X itself, and not on Y."""

import math
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array, Reals, with_columns
from smoothsdp.options import SolverOptions
from smoothsdp.result import Floor, Method
from smoothsdp.solver.candidate import Candidate
from smoothsdp.solver.control import Control, Iterate, Phase, Progress
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution

# The last point may be far from optimal, and its proof then tries this many shifts.
_LAST_PROOFS = 6


class Hearing:
    """Takes the method's proposals, and keeps the best in case none is solved."""

    def __init__(self, sdp: Sdp, options: SolverOptions, control: Control, phase: Phase) -> None:
        self._sdp, self._phase, manifold = sdp, phase, sdp.manifold
        generator = np.random.default_rng(options.seed)
        Y = manifold.random_point(manifold.least_rank, generator)
        first = self.point(Y, np.zeros(len(manifold.b)))
        self.judge = Judge(
            sdp,
            options.tolerance,
            first,
            generator,
            control,
            last_proofs=_LAST_PROOFS,
            expects_outright=True,
        )
        self.control = self.judge.control
        """The method has to stop when this expires."""
        self._best, self._least_shortfall = (first, 0.0), math.inf

    def point(self, Y: Array, multipliers: Reals) -> Candidate:
        """On a manifold that is known, Y is first moved onto it."""
        manifold = self._sdp.manifold
        Y = np.ascontiguousarray(Y, manifold.dtype)
        if manifold.is_structured:
            Y = manifold.restore(with_columns(Y, max(Y.shape[1], manifold.least_rank)))
        return Candidate(self._sdp.scaled_cost, manifold, Y, multipliers)

    def shortfall(self, point: Candidate, lowest: float) -> float:
        """The factor by which the point misses being solved. `lowest` is about λmin(S)."""
        aims, gap = self.judge.aims, point.excess + point.gain
        if aims.is_without_cost(point):
            gap = 0.0
        elif lowest < 0:
            gap -= lowest * aims.reach(point)
        of_gap = gap and gap / (aims.gap(point) or 1e-300)
        return max(of_gap, self.judge.violation(point) / aims.violation(point))

    def propose(self, point: Candidate, lowest: float) -> Solution | None:
        """The solution, if this point is one. A positive `lowest` asks for an outright proof."""
        if (shortfall := self.shortfall(point, lowest)) <= self._least_shortfall:
            self._best, self._least_shortfall = (point, lowest), shortfall
        if not shortfall <= 1:
            return None
        solution = self._rule(point, lowest)
        return solution if solution.is_solved else None

    @property
    def best_Y(self) -> Array:
        return self._best[0].Y

    def best(self) -> Solution:
        return self._rule(*self._best)

    def keep(self, iterate: Iterate) -> None:
        """As a checkpoint."""
        self.control.on_iterate(replace(iterate, method=self._phase))

    def report(self, rank: int, value: float, gap: float, gradient_norm: float) -> None:
        """`gap` is an estimate of the relative one."""
        sdp = self._sdp
        self.control.on_progress(
            Progress(self._phase, rank, sdp.objective(value), sdp.scale * gradient_norm, gap)
        )

    def closed(self, solution: Solution, method: Method, iterations: int) -> Solution:
        rank, objective = solution.Y.shape[1], solution.objective
        floor = Floor(
            rank=rank, sweeps=0, iterations=iterations, hessian_products=0, objective=objective
        )
        seconds = self.judge.certifier.seconds
        return replace(solution, method=method, floors=[floor], certificate_seconds=seconds)

    def _rule(self, point: Candidate, lowest: float) -> Solution:
        if self.judge.aims.is_without_cost(point):
            point, lowest = Candidate(point.cost, point.manifold, point.Y, 0 * point.multipliers), 0
        is_ripe = lowest <= 0 and -lowest <= self.judge.aims.shift(point)
        proof = self.judge.certifier.attempt(point, lowest) if is_ripe else None
        solution = self.judge.rule(point, lowest, proof)
        if proof and not solution.is_solved and self.shortfall(point, lowest) <= 1:
            # The quick proof spends all the gap that is left, and leaves none for the gain.
            return self.judge.rule(point, lowest)
        return solution
