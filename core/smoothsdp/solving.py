"""From a request to a result, in this process."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from smoothsdp import clock
from smoothsdp.cores import available_cores
from smoothsdp.history import History
from smoothsdp.inputs.matrices import to_dense
from smoothsdp.problems import validate
from smoothsdp.problems.base import Found, Problem
from smoothsdp.problems.exact import search_exactly
from smoothsdp.result import Result, Stats, Status
from smoothsdp.solver.control import Checkpoint, Control, Iterate, Progress
from smoothsdp.solver.judge.canonical import canonical
from smoothsdp.solver.judge.doubts import doubts
from smoothsdp.solver.judge.theory import theory_of
from smoothsdp.solver.linalg.threads import for_blas, using
from smoothsdp.solver.methods import solve_by_any_method
from smoothsdp.solver.rounding.relaxed import Relaxed

_PRODUCTS_A_SOLVE = 100
# The search for a rounding leaves this share of a time limit for finishing it.
_LAST_SHARE = 0.04
# The barest rounding, with all that a result needs, in products with one column.
_PRODUCTS_A_ROUNDING = 2000


def solve(
    problem: Any = None,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    cancel: threading.Event | None = None,
    **fields: Any,
) -> Result:
    """Solve a problem, certify the solution and round it.

    `problem` is the kind's main input, as in `solve(graph, kind="maxcut")`; or a mapping of the
    fields of `POST /solve`, to which the keywords add; or what `validate` returned. Raises
    `InvalidProblem` for a request that the service would refuse.
    Setting `cancel`, from another thread or a signal handler, ends the solve with what it has.
    """
    if not isinstance(problem, Problem):
        problem = validate(problem, **fields)
    elif fields:
        raise TypeError("a validated problem takes no further fields")
    control = Control(cancel=cancel or threading.Event())
    control.on_progress = on_progress or control.on_progress
    return solve_problem(problem, available_cores(), control)


def solve_problem(
    problem: Problem, max_threads: int, control: Control, resume: Checkpoint | None = None
) -> Result:
    options, began = problem.options, clock.now() - (resume.seconds if resume else 0)
    deadline = min(control.deadline, began + (options.time_limit or math.inf))
    history, listener = History(resume.seconds if resume else 0), control.on_progress

    def note(progress: Progress) -> None:
        history.note(progress)
        listener(progress)

    control = replace(control, deadline=deadline, on_progress=note)
    threads = min(options.threads or max_threads, max_threads)
    given = options.warm_start.Y if options.warm_start else None
    start = resume.iterate if resume else None if given is None else Iterate(to_dense(given))

    with using(threads):
        found = problem.solve_directly(control, start) or _by_any_method(
            problem, control, start, listener, threads
        )
        solution, Y = found.solution, found.Y
        stats = Stats(
            method=solution.method,
            solve_seconds=clock.now() - began - found.rounding_seconds,
            certificate_seconds=solution.certificate_seconds,
            rounding_seconds=found.rounding_seconds,
            hessian_products=sum(floor.hessian_products for floor in solution.floors),
            sweeps=sum(floor.sweeps for floor in solution.floors),
            threads=threads,
            resumed_seconds=resume.seconds if resume else 0.0,
            floors=solution.floors,
            history=history.samples,
        )
        return Result(
            kind=problem.kind,
            status=Status.CANCELLED if control.cancel.is_set() else solution.status,
            objective=solution.objective,
            sense=found.sense,
            rank=Y.shape[1],
            Y=Y,
            certificate=solution.certificate,
            rounding=found.rounding,
            search=found.search,
            blocks=problem.blocks(Y),
            variables=problem.variables(Y),
            ray=solution.ray,
            theory=found.theory,
            stats=stats,
            warnings=[*problem.warnings, *found.warnings],
        )


def _by_any_method(
    problem: Problem,
    control: Control,
    start: Iterate | None,
    listener: Callable[[Progress], None],
    threads: int,
) -> Found:
    """`listener` hears of the rounding's progress, which is no part of the history."""
    options, sdp = problem.options, canonical(problem.relax())
    searched, search, keep = start.search if start else None, None, control.on_iterate
    if searched:  # No checkpoint may lose the search while the relaxation is solved again.
        control = replace(control, on_iterate=lambda point: keep(replace(point, search=searched)))
    with for_blas(_PRODUCTS_A_SOLVE * sdp.cost.blas_work):
        limit, least = options.time_limit or 0, _PRODUCTS_A_ROUNDING * sdp.cost.work / 1e9
        share = problem.rounding_share() if sdp.manifold.is_structured else _LAST_SHARE / 4
        for_rounding = max(share * limit, min(least, limit / 4))
        solution = solve_by_any_method(sdp, options, control.reserving(for_rounding), start)
        solved, certificate = clock.now(), solution.certificate
        Y = sdp.units.given_Y(solution.Y)
        theory = theory_of(sdp.manifold, Y, solution.Y)
        warnings = list(doubts(sdp, solution, theory, options.tolerance))
        rounding = None
        if sdp.manifold.is_structured and certificate.bound is not None:
            gap = certificate.relative_gap or 0.0
            control.on_progress(
                Progress("rounding", Y.shape[1], solution.objective, certificate.gradient_norm, gap)
            )
            generator = np.random.default_rng([options.seed, 1])
            control.on_iterate(Iterate(Y))
            # A rounding may solve further relaxations, whose points are no checkpoints of this one.
            rest = Control(control.deadline - _LAST_SHARE * limit, listener, control.cancel)
            relaxed = Relaxed(
                sdp, solution.Y, certificate.bound, options, generator, rest, warnings,
                certificate.multipliers,
            )  # fmt: skip
            if options.exact:
                rest = replace(
                    control, deadline=rest.deadline, on_progress=listener, on_iterate=keep
                )
                rounding, search = search_exactly(
                    problem, relaxed, certificate, rest, threads, searched() if searched else None
                )
            else:
                rounding = problem.round(relaxed)
    sense: Literal["min", "max"] = "min" if sdp.factor > 0 else "max"
    return Found(solution, Y, theory, sense, rounding, warnings, clock.now() - solved, search)
