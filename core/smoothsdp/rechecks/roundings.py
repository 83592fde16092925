"""The claims of a rounding."""

from collections.abc import Iterator

import numpy as np

from smoothsdp.problems.answers import NotFeasible
from smoothsdp.problems.base import Problem
from smoothsdp.rechecks.form import NOISE, differs
from smoothsdp.result import Result
from smoothsdp.solver.judge.status import Gap, Precision, is_best, is_exactly_best


def failures(
    problem: Problem, result: Result, precision: Precision, guarantee: float | None
) -> Iterator[str]:
    """`guarantee` is the share of the bound that a theorem promises for this problem."""
    rounding, bound = result.rounding, result.certificate.bound
    if rounding is None:
        return
    bound = result.search.bound if result.search else bound
    if bound is None or not np.isfinite(bound):
        yield "rounding: it has a gap, but there is no bound"
        return
    try:
        value = problem.evaluate(rounding)
        problem.require_labels(rounding)
    except NotFeasible as error:
        yield f"rounding: {error}"
        return
    sign, tolerance = 1 if result.sense == "min" else -1, problem.options.tolerance
    # The value is evaluated as the solve did it, so only the order of a sum can differ.
    noise = NOISE * abs(value) + (0 if problem.has_whole_values else NOISE / 10 * precision.terms)
    yield from differs("rounding.value", rounding.value, value, noise)
    noise += NOISE * abs(bound)
    yield from differs("rounding.gap", rounding.gap, abs(bound - value), noise)
    if not sign * (bound - value) <= noise:
        yield f"bound: the rounding's value, {value:.15g}, is beyond it"
    if not sign * (value - rounding.value_before_polish) <= noise + precision.resolution:
        yield "rounding.value_before_polish: it is better than the value after the polish"
    if rounding.guarantee is not None:
        if not rounding.guarantee <= (guarantee or -np.inf):
            yield "rounding.guarantee: no theorem promises that share for this problem"
        elif not value >= rounding.guarantee * bound - noise:
            yield "rounding.guarantee: the value is below that share of the bound"
    # A value that is right to within the noise may fall on either side of the tolerance.
    gaps = [Gap(each, bound) for each in (value, rounding.value) if abs(each - value) <= noise]
    found = [is_best(gap, tolerance, problem.has_whole_values, precision) for gap in gaps]
    if rounding.is_optimal not in (None, *found):
        yield f"rounding.is_optimal: it is {found[0]}, as the gap is {abs(bound - value):g}"
    exact = [is_exactly_best(gap, problem.has_whole_values) for gap in gaps]
    if rounding.is_exact not in (None, *exact):
        yield f"rounding.is_exact: it is {exact[0]}, as the gap is {abs(bound - value):g}"
