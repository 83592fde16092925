"""The staircase for PhaseCut's cost, with the descent and the climbs of `descent/amplitudes.py`."""

import math
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.options import SolverOptions
from smoothsdp.result import Floor
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.descent.amplitudes import Amplitudes
from smoothsdp.solver.descent.spectrum import Span
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.linalg.costs import LowRankCost
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.staircase.floors import solve_sdp

# With fewer entries in U, a step is mostly the overhead of Python, and sweeps are as quick.
_LEAST_ENTRIES = 5000
# With fewer rows for each column of U, sweeps are as quick. With fewer for each real unknown, many
# X may fit exactly. The rank then only doubles, since the lowest rounds best.
_AMPLE = 2.5
# Between two looks, the gradient shrinks by a factor in this range, within so many steps.
_LEAST_FALL, _MOST_FALL, _MOST_STEPS = 3.0, 30.0, 1000
# A proof is attempted once the estimate of λmin(S) is within this share of the shift.
_SURE = 0.5
# After so many proofs that fail for no lack of columns, or floors, the usual staircase takes over.
_MOST_FAILURES, _MOST_FLOORS = 3, 12
_LAST_PROOFS = 3


def has_amplitudes(sdp: Sdp) -> bool:
    """Whether C is a diagonal less UUᴴ, for a tall U that is not small, and there is a guess."""
    cost = sdp.cost
    if not isinstance(cost, LowRankCost) or sdp.manifold.radii is None or sdp.guess is None:
        return False
    is_diagonal = cost.explicit().count_nonzero() == np.count_nonzero(cost.explicit().diagonal())
    is_tall = cost.n > _AMPLE * len(cost.weights)
    is_large = cost.factor.size >= _LEAST_ENTRIES
    return bool(is_diagonal and is_tall and is_large and (cost.weights < 0).all())


def solve_by_amplitudes(
    sdp: Sdp, options: SolverOptions, control: Control, start: Array | None
) -> Solution:
    """If this descent gets stuck, the usual staircase goes on from its point."""
    cost, manifold = sdp.scaled_cost, sdp.manifold
    assert isinstance(cost, LowRankCost)
    assert manifold.radii is not None
    generator, for_proofs = np.random.default_rng(options.seed).spawn(2)
    Y = sdp.guess(sdp) if sdp.guess and start is None else start
    assert Y is not None
    Y = manifold.first_point(Y.astype(manifold.dtype), manifold.n, generator, control)
    point = Point(cost, manifold, Y)
    judge = Judge(sdp, options.tolerance, point, for_proofs, control, last_proofs=_LAST_PROOFS)
    aims, fit = judge.aims, Amplitudes(cost, manifold.radii, Y, generator)
    floors: list[Floor] = []

    def close_floor() -> None:
        steps = fit.steps - sum(floor.iterations for floor in floors)
        objective = sdp.objective(point.value)
        floors.append(
            Floor(rank=rank, sweeps=0, iterations=steps, hessian_products=0, objective=objective)
        )

    rank, shortfall, failures, proof, is_moving = point.rank, math.inf, 0, None, True
    while is_moving and failures < _MOST_FAILURES:
        spread, weakest = fit.spread, fit.weakest_share
        fall = min(max(shortfall, _LEAST_FALL), _MOST_FALL)
        is_moving = fit.descend(fall, _MOST_STEPS, judge.control)
        point = point.moved_to(manifold.restore(fit.Y))
        estimate = Span(point).lowest
        control.on_iterate(Iterate(point.Y))
        if judge.control.expired():
            break
        control.on_progress(aims.progress("warm_up", point, estimate))
        # With no column to spare, only the residual shows how far S is from its limit.
        residual = 0.5 * point.gradient_norm / math.sqrt(point.trace)
        shortfall = max(-estimate, residual) / (_SURE * aims.shift(point) or 1.0)
        is_steady = fit.spread > spread / 2 and fit.weakest_share > weakest / 2
        is_full = not is_moving or (is_steady and point.rank == rank)
        harmless, columns = _SURE * aims.gap(point), _new_columns(sdp, point.rank)
        is_wider = is_full and fit.widen(columns, harmless)
        if shortfall <= 1 and not is_wider:
            if proof := judge.certifier.attempt(point, estimate):
                break
            is_wider = not is_full and fit.widen(columns, harmless)
            failures, shortfall = failures + (not is_wider), math.inf
        if is_wider:
            close_floor()
            rank, shortfall, is_moving = fit.Y.shape[1], math.inf, len(floors) < _MOST_FLOORS
    close_floor()
    if proof or judge.control.expired():
        solution = judge.rule(point, estimate, proof)
    else:
        solution = solve_sdp(sdp, options, control, point.Y)
    seconds = judge.certifier.seconds + solution.certificate_seconds
    return replace(solution, floors=floors + solution.floors, certificate_seconds=seconds)


def _new_columns(sdp: Sdp, rank: int) -> int:
    """Under noise, k complex unknowns take nearly √k columns, and real ones half as many more."""
    k, parts = len(sdp.cost.weights), 1 + sdp.manifold.is_complex
    if sdp.cost.n < _AMPLE * parts * k:
        return rank
    usual = math.sqrt(2 * k / parts)
    return max(math.ceil(usual) + 1 - rank, rank // 4, 3)
