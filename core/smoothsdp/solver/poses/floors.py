"""The staircase on a pose graph: descend at rank d, prove, and climb only if that fails."""

import math
from dataclasses import dataclass

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import Array, Reals, inner, with_columns
from smoothsdp.options import SolverOptions
from smoothsdp.result import Certificate, Floor
from smoothsdp.solver.control import Control, Iterate, Phase, Progress
from smoothsdp.solver.descent.spectrum import Span, ritz_pairs
from smoothsdp.solver.judge import status
from smoothsdp.solver.judge.status import Findings, Gap
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg.cholesky import Factor
from smoothsdp.solver.poses.descent import Descent
from smoothsdp.solver.poses.preconditioners import solve_for_first
from smoothsdp.solver.poses.proof import Proven, Prover
from smoothsdp.solver.poses.reduced import Poses, Reduced
from smoothsdp.solver.poses.starts import rounded, start_from
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.staircase.escape import escape

# The shares of the allowed gap for the shift, and for roundoff before it is worth measuring.
_FOR_SHIFT, _FOR_ROUNDOFF = 0.25, 0.5
# A descent aims at this share of the tolerance. S has soft directions that the poses cannot take,
# and in those a gradient weighs up to a million times as much as in a Newton step.
_AIM = 1e-6
# Above rank d, S is first examined at this aim, as a floor that is too low needs no more.
_FIRST_AIM = 1e-5
# Each further examination aims at this share of the one before.
_NEXT_AIM = 1e-3
# A shift that fails grows by this factor, and is then bisected to within the second.
_GROWTH, _CLOSE = 30, 2
_KRYLOV_STEPS = 6
# A climb adds a column for each eigenvalue of S that reaches this share of the lowest.
_STEEP = 0.1
# An axis of Y is spare below this weight. A single block, such as the world's, can give it 1.
_SPARE = 1e-4
# After so many escapes that add no column, the solve has stalled.
_MOST_FRUITLESS = 6
# A stopped solve gets so many seconds more for a proof, without which its bound is 0. Under a time
# limit, the time for so many factorizations is kept for that.
_GRACE, _LAST_PROOFS = 2.0, 3
# The share of the time that is left for the rounding.
_FOR_ROUNDING = 0.1


@dataclass(frozen=True)
class Solved:
    solution: Solution
    answer: Poses
    unpolished: Poses
    """These two have rank d, and are rotations."""
    rounding_seconds: float


def solve_poses(
    reduced: Reduced, options: SolverOptions, control: Control, start: Array | None
) -> Solved:
    """Solve to the tolerance or to a limit. Either way there are poses, and a bound."""
    return _Staircase(reduced, options, control, start).run()


class _Staircase:
    def __init__(
        self, reduced: Reduced, options: SolverOptions, control: Control, start: Array | None
    ) -> None:
        self._reduced, self._tolerance, self._whole = reduced, options.tolerance, control
        self._max_rank = min(options.max_rank or reduced.manifold.n, reduced.manifold.n)
        self._generator, self._d = np.random.default_rng(options.seed), reduced.network.d
        Y = start_from(reduced, start)
        rank = max(min(options.initial_rank or 0, self._max_rank), Y.shape[1])
        self._point = Poses(reduced, with_columns(Y, rank))
        seconds = _LAST_PROOFS * reduced.layout.plan_of_whole.work / 1e9
        spare = _FOR_ROUNDING * control.seconds_left() if control.deadline < math.inf else 0.0
        self._control = control.reserving_up_to(seconds + spare)
        self._proven, self._lowest = Proven.of_squares(self._point), 0.0
        self._failed_shift, self._certificate_seconds, self._stopped_at = 0.0, 0.0, math.inf
        self._floors: list[Floor] = []
        self._answers: list[Poses] = []

    def run(self) -> Solved:
        fruitless, lacks_rank = 0, False
        while (found := self._descend(bool(fruitless))) and fruitless < _MOST_FRUITLESS:
            span, rank, values = Span(self._point), self._point.rank, found[0]
            span.used = int(np.count_nonzero(span.weights > _SPARE))
            fruitless += span.used < rank
            steep = int(np.count_nonzero(values < _STEEP * values[0]))
            rank = max(rank, min(span.used + min(steep, span.used), self._max_rank))
            lacks_rank = rank == span.used < self._reduced.manifold.n
            if rank == span.used or not isinstance(lifted := escape(span, rank, *found), Poses):
                break
            self._point = lifted
        solution, began = self._solution(lacks_rank), clock.now()
        answer, unpolished = self._round()
        return Solved(solution, answer, unpolished, clock.now() - began)

    def _descend(self, is_thorough: bool) -> tuple[Reals, Array] | None:
        """Returns eigenpairs of S that lead down from this floor, or None if the solve ends."""
        descent, last_aim = Descent(self._point, self._control), _AIM * self._tolerance
        aim = last_aim if is_thorough or self._point.rank == self._d else max(_FIRST_AIM, last_aim)
        while True:
            share = 0.0
            for share in descent.steps(aim):
                self._report("trust_regions", descent.point, share)
            self._point = descent.point
            self._report("certificate", self._point, share)
            descent.release()
            began, found = clock.now(), self._examine()
            self._certificate_seconds += clock.now() - began
            if self._gap().is_within(self._tolerance) or self._control.expired():
                found = None
                break
            # An unfinished descent explains eigenvalues down to about the root of its next gain.
            deficit = -self._lowest * self._reduced.manifold.n / (self._point.value or 1)
            is_finished = descent.is_stuck or aim < last_aim
            if is_finished or (found and deficit > math.sqrt(share)):
                break
            aim *= _NEXT_AIM
        self._floors.append(descent.floor())
        if self._point.rank == self._d and (np.linalg.det(self._point.blocks) > 0).all():
            self._answers.append(self._point)
        return found

    def _examine(self) -> tuple[Reals, Array] | None:
        """Proves what it can. Returns the lowest eigenpairs of S, if they keep the gap open."""
        point, precision = self._point, self._reduced.network.precision
        allowed, self._lowest = self._tolerance * point.value, 0.0
        if precision.is_zero(point.value, point.value) or self._gives_up():
            return None
        prover, budget = Prover(point, self._gives_up), _FOR_ROUNDOFF * allowed
        wanted = _FOR_SHIFT * allowed / len(point.Y)
        if self._note(prover.attempt(wanted, budget)):
            return None
        if not (found := self._least_shift(prover, wanted)):
            return None
        shift, factor = found
        self._note(prover.settle(shift, max(budget, shift * len(point.Y)), factor))
        if shift == wanted or self._control.expired():
            return None
        values, vectors = self._eigenpairs(factor)
        self._lowest = min(float(values[0]), 0.0)
        noise = status.RESOLUTION / 100 * precision.terms / len(point.Y)
        return (values, vectors) if -values[0] > max(wanted / 2, noise) else None

    def _least_shift(self, prover: Prover, wanted: float) -> tuple[float, Factor] | None:
        """About the least from this one on for which S + σI has a factor, and that factor."""
        failed, shift = wanted, wanted
        while not (factor := prover.factor(shift)):
            if self._gives_up() or shift > _GROWTH * self._reduced.network.precision.terms:
                return None
            failed, shift = shift, max(_GROWTH * shift, self._failed_shift / _GROWTH)
        while shift > _CLOSE * failed and not self._whole.expired():
            if other := prover.factor(middle := math.sqrt(failed * shift)):
                shift, factor = middle, other
            else:
                failed = middle
        self._failed_shift = failed
        return shift, factor

    def _note(self, proven: Proven | None) -> bool:
        """Keeps the best bound. It holds whichever point its multipliers came from."""
        if proven and proven.bound > self._proven.bound:
            self._proven = proven
        return proven is not None

    def _eigenpairs(self, factor: Factor) -> tuple[Reals, Array]:
        """From a Krylov space of the inverse of S + σI, for a σ a little above −λmin."""
        n = len(self._point.Y)
        blocks = [self._generator.standard_normal((n, min(LANES, n)))]
        for _ in range(_KRYLOV_STEPS):
            blocks.append(np.linalg.qr(solve_for_first(factor, blocks[-1]))[0])
        basis = np.hstack(blocks[1:])
        values, combinations = ritz_pairs(basis, self._point.slack_times(basis))
        return values[:LANES], basis @ combinations[:, :LANES]

    def _gives_up(self) -> bool:
        if self._whole.expired():
            self._stopped_at = min(self._stopped_at, clock.now())
        return clock.now() > self._stopped_at + _GRACE

    def _gap(self) -> Gap:
        return Gap(self._point.value, self._proven.bound)

    def _report(self, phase: Phase, point: Poses, gap: float) -> None:
        self._whole.on_iterate(Iterate(point.Y))
        self._whole.on_progress(Progress(phase, point.rank, point.value, point.gradient_norm, gap))

    def _round(self) -> tuple[Poses, Poses]:
        """The best of the first floor's minimum, and of the last Y's projection once polished."""
        if self._answers and self._answers[-1] is self._point:
            return self._point, self._point
        self._report("rounding", self._point, self._gap().relative)
        unpolished = Poses(self._reduced, rounded(self._reduced, self._point.blocks))
        polished = Descent(unpolished, self._whole).run(_AIM * self._tolerance)
        return min(polished, *self._answers, unpolished, key=lambda each: each.value), unpolished

    def _solution(self, lacks_rank: bool) -> Solution:
        point, proven, manifold, gap = (
            self._point,
            self._proven,
            self._reduced.manifold,
            self._gap(),
        )
        precision = self._reduced.network.precision
        violation = float(abs(point.violations).max())
        findings = Findings(violation, gap, None, math.inf, precision.resolution)
        outcome = status.solved(findings, self._tolerance)
        residual = (
            point.residual + manifold.adjoint(point.multipliers - proven.multipliers) @ point.Y
        )
        along_Y = inner(residual, point.Y) / manifold.n
        certificate = Certificate(
            lambda_min=0.0 - proven.shift,
            lambda_min_estimate=max(along_Y, 0.0 - proven.shift),
            bound=gap.bound,
            gap_bound=gap.width,
            relative_gap=gap.relative,
            trace_bound=manifold.n,
            multipliers=proven.multipliers,
            gradient_norm=2 * math.sqrt(inner(residual, residual)),
            infeasibility=violation,
            violation=violation,
            method="cholesky",
            failure_probability=0.0,
        )
        is_limited = status.is_precision_limited(gap, self._tolerance, precision)
        return Solution(
            status=outcome or status.unfinished(self._control.expired(), lacks_rank),
            Y=point.Y,
            objective=point.value,
            certificate=certificate,
            is_precision_limited=bool(outcome) and is_limited,
            floors=self._floors,
            certificate_seconds=self._certificate_seconds,
        )
