"""The claims of `infeasible` and `unbounded`."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.rechecks.form import NOISE, Form, differs
from smoothsdp.rechecks.spectra import Method, is_semidefinite
from smoothsdp.result import Result, Status
from smoothsdp.solver.judge import status


def failures(form: Form, result: Result, method: Method) -> Iterator[str]:
    ray, A = result.ray, form.constraints
    y, D = (ray.multipliers, ray.Y) if ray and ray.violation >= 0 else (None, None)
    if result.status == Status.INFEASIBLE and y is not None and y.shape == A.b.shape:
        assert ray
        yield from _of_infeasible(form, y, ray.violation, result.certificate.trace_bound, method)
    elif result.status == Status.UNBOUNDED and D is not None and D.shape[:-1] == (A.n,):
        assert ray
        yield from _of_unbounded(form, D, ray.violation)
    elif result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        yield f"ray: the status {result.status} needs one that fits this problem"
    elif ray and result.status != Status.CANCELLED:
        yield f"ray: the status {result.status} has none"


def _of_infeasible(
    form: Form, y: Reals, violation: float, stated: float | None, method: Method
) -> Iterator[str]:
    """`stated` is the result's trace bound, which has a check of its own."""
    A, R = form.constraints, form.trace_bound()
    limits = chain([] if stated is None else [stated], form.trace_bounds())
    total = float(A.b.astype(np.longdouble) @ y)
    if (
        (A.signs * y < 0).any()
        or y[A.are_soft].any()
        or not abs(total - 1) <= min(NOISE * abs(A.b * y).sum(), 0.1)
    ):
        yield "ray: its multipliers have a wrong sign, or bᵀy is not 1"
        return
    negated, noise = form.slack(y, with_cost=False)
    if not is_semidefinite(negated, violation, noise, method):
        yield f"ray: 𝒜*(y) has an eigenvalue above {violation:g}"
    elif math.isfinite(R) and not any(violation * each < 1 for each in limits):
        yield f"ray: it rules out only the traces below {1 / violation:g}, and not the trace bound"
    elif form.canonical.manifold.trace_bound == math.inf:
        terms = A.row_terms(y, form.rows) / form.rows
        allowed = np.minimum(2 * status.RAY_ERROR * terms, 1 / (status.FAR * form.natural**2))
        if not is_semidefinite(negated, allowed, noise, method):
            yield "ray: it is too far from exact to rule out an X whose trace has no bound"


def _of_unbounded(form: Form, Y: Array, violation: float) -> Iterator[str]:
    A, lengths = form.constraints, np.linalg.norm(Y, axis=1)
    (slope, of_cost), (values, sizes) = form.value(Y), form.constraint_values(Y)
    yield from differs("ray: ⟨C,D⟩", -1.0, slope, min(NOISE * of_cost, 0.1))
    drift = np.where(A.signs * values > 0, 0, abs(values))
    if not (drift <= violation + NOISE * sizes).all():
        yield f"ray.violation: it is {drift.max():.15g}, not {violation}"
    terms = A.norms_between(lengths, lengths)
    errors = drift / np.where(terms, terms, 1)
    if form.trace_bound() < math.inf:
        yield f"ray: no ray can show `unbounded` under the trace bound {form.trace_bound():g}"
    elif not status.unbounded(float(errors.max()) / 2, -slope / (of_cost or 1), True, False):
        yield f"ray: it moves constraint {errors.argmax()} by {drift[errors.argmax()]:g}"
