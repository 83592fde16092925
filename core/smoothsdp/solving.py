"""From a request to a result, in this process."""

import math
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from smoothsdp.arrays import Array
from smoothsdp.cores import available_cores
from smoothsdp.inputs.matrices import to_dense
from smoothsdp.problems import validate
from smoothsdp.problems.base import Problem, Relaxed
from smoothsdp.result import Result, Stats, Theory
from smoothsdp.solver.control import Control, Progress
from smoothsdp.solver.staircase import solve_sdp

# Below this size, waking a second BLAS thread costs more than it saves.
_LEAST_N_FOR_THREADS = 1500
_ROUNDING_SHARE_OF_TIME = 0.1


def solve(
    problem: Problem | Mapping[str, Any] | None = None,
    /,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    **fields: Any,
) -> Result:
    """Solve a problem, certify the solution and round it.

    `problem` and the keywords are the fields of `POST /solve`, as for `validate`; or `problem` is
    what `validate` returned. Raises `InvalidProblem` for a request that the service would refuse.
    """
    if not isinstance(problem, Problem):
        problem = validate(problem, **fields)
    elif fields:
        raise TypeError("a validated problem takes no further fields")
    return solve_problem(problem, available_cores(), on_progress or (lambda progress: None))


def solve_problem(
    problem: Problem, max_threads: int, on_progress: Callable[[Progress], None]
) -> Result:
    options, began = problem.options, time.monotonic()
    control = Control(began + (options.time_limit or math.inf), on_progress)
    sdp = problem.relax()
    threads = min(options.threads or max_threads, max_threads)
    if sdp.manifold.n < _LEAST_N_FOR_THREADS:
        threads = 1
    start = to_dense(options.warm_start.Y) if options.warm_start else None
    for_rounding = _ROUNDING_SHARE_OF_TIME * (options.time_limit or 0)

    with _blas().limit(limits=threads):
        solution = solve_sdp(sdp, options, control.reserving(for_rounding), start)
        solved, certificate = time.monotonic(), solution.certificate
        rank = solution.Y.shape[1]
        on_progress(
            Progress(
                "rounding", rank, solution.objective, certificate.gradient_norm,
                certificate.relative_gap,
            )
        )  # fmt: skip
        generator = np.random.default_rng([options.seed, 1])
        rounding = problem.round(Relaxed(sdp, solution.Y, certificate.bound, generator, control))
        stats = Stats(
            solve_seconds=solved - began,
            certificate_seconds=solution.certificate_seconds,
            rounding_seconds=time.monotonic() - solved,
            hessian_products=sum(floor.hessian_products for floor in solution.floors),
            sweeps=sum(floor.sweeps for floor in solution.floors),
            threads=threads,
            floors=solution.floors,
        )
        return Result(
            kind=problem.kind,
            status=solution.status,
            objective=solution.objective,
            rank=rank,
            Y=solution.Y,
            certificate=certificate,
            rounding=rounding,
            theory=_theory(len(sdp.manifold.b), solution.Y),
            stats=stats,
            warnings=problem.warnings,
        )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _theory(m: int, Y: Array) -> Theory:
    weights = np.linalg.eigvalsh(Y.conj().T @ Y)
    numerical_rank = int(np.count_nonzero(weights > 1e-6 * weights[-1]))
    return Theory(
        m=m,
        theorem_rank=(math.isqrt(8 * m + 1) - 1) // 2 + 1,
        numerical_rank=numerical_rank,
        rank_deficient=numerical_rank < Y.shape[1],
        smooth=True,
    )
