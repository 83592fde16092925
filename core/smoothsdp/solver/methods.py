"""Which method solves an SDP: the staircase on a manifold, or the augmented Lagrangian."""

import math
from dataclasses import replace

from smoothsdp.options import SolverOptions
from smoothsdp.result import Status
from smoothsdp.solver.bounded_diagonal import start_without_slacks
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.lagrangian.endings import solve_augmented
from smoothsdp.solver.manifolds.general import GeneralEqualities
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.staircase import solve_sdp


def solve_by_any_method(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    """Equalities that stall the staircase are not smooth enough for it, and are tried again."""
    manifold, Y = sdp.manifold, start.Y if start else None
    if isinstance(manifold, Partial):
        return solve_augmented(sdp, options, control, start)
    if not isinstance(manifold, GeneralEqualities):
        is_free_to_start = Y is None and options.warm_up and not options.initial_rank
        Y = start_without_slacks(sdp, options, control) if is_free_to_start else Y
        return solve_sdp(sdp, options, control, Y)
    partial = Partial(manifold.constraints(), manifold.is_complex, manifold.given_bound)
    relaxed = replace(sdp, manifold=partial)
    if start and start.multipliers is not None:
        return solve_augmented(relaxed, options, control, start)
    first = solve_sdp(sdp, options, control, Y)
    if first.status != Status.STALLED:
        return first
    second = solve_augmented(relaxed, options, control, start)
    has_failed_too = second.status in (Status.STALLED, Status.TIME_LIMIT)
    best = min(second, first, key=_error) if has_failed_too else second
    seconds = first.certificate_seconds + second.certificate_seconds
    floors = first.floors + second.floors
    return replace(best, status=second.status, floors=floors, certificate_seconds=seconds)


def _error(solution: Solution) -> float:
    gap = solution.certificate.relative_gap
    return math.inf if gap is None else max(gap, solution.certificate.infeasibility)
