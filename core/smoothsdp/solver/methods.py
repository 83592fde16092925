"""Which method solves an SDP: the staircase on a manifold, or the augmented Lagrangian."""

import math
from dataclasses import replace

from smoothsdp.options import SolverOptions
from smoothsdp.result import Status
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.lagrangian.endings import solve_augmented
from smoothsdp.solver.manifolds.general import GeneralEqualities
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.staircase.bounded_diagonal import start_without_slacks
from smoothsdp.solver.staircase.floors import solve_sdp


def solve_by_any_method(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    """The start and the iterates are in the user's units, as checkpoints store them."""
    units, listener = sdp.units, control.on_iterate
    if units.rows is not None:
        factors = units.constraints * sdp.scale

        def report(iterate: Iterate) -> None:
            multipliers = None if iterate.multipliers is None else iterate.multipliers * factors
            listener(Iterate(units.given_Y(iterate.Y), multipliers, iterate.penalty))

        control = replace(control, on_iterate=report)
        if start:
            multipliers = None if start.multipliers is None else start.multipliers / factors
            start = Iterate(units.own_Y(start.Y), multipliers, start.penalty)
    return _solve(sdp, options, control, start)


def _solve(sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None) -> Solution:
    """Equalities that stall the staircase are not smooth enough for it, and are tried again."""
    manifold, Y = sdp.manifold, start.Y if start else None
    if isinstance(manifold, Partial):
        return solve_augmented(sdp, options, control, start)
    if not isinstance(manifold, GeneralEqualities):
        is_free_to_start = Y is None and options.warm_up and not options.initial_rank
        Y = start_without_slacks(sdp, options, control) if is_free_to_start else Y
        return solve_sdp(sdp, options, control, Y)
    partial = replace(sdp, manifold=manifold.as_partial)
    if start and start.multipliers is not None:
        return solve_augmented(partial, options, control, start)
    first = solve_sdp(sdp, options, control, Y)
    if first.status != Status.STALLED:
        return first
    second = solve_augmented(partial, options, control, start)
    has_failed_too = second.status in (Status.STALLED, Status.TIME_LIMIT)
    best = min(second, first, key=_error) if has_failed_too else second
    seconds = first.certificate_seconds + second.certificate_seconds
    floors = first.floors + second.floors
    return replace(best, status=second.status, floors=floors, certificate_seconds=seconds)


def _error(solution: Solution) -> float:
    gap = solution.certificate.relative_gap
    return math.inf if gap is None else max(gap, solution.certificate.violation or 0.0)
