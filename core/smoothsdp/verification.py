"""A second opinion on a result, from the problem's data with numpy and scipy alone.

It shares with the solver the standard form, the scales that follow from it, and the promises of
`judge/status.py`. It takes no scale from the result, and uses none of the solver's kernels, proofs
or eigenvalues on it.
"""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.problems import validate
from smoothsdp.problems.base import Problem
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.rechecks import descriptions, poses, rays, roundings, trees
from smoothsdp.rechecks.form import NOISE, Form, differs
from smoothsdp.rechecks.spectra import Method, is_semidefinite
from smoothsdp.result import Result, Status
from smoothsdp.solver.certificate.by_lanczos import FAILURE_PROBABILITY
from smoothsdp.solver.certificate.enclosures import TRACE_MARGIN
from smoothsdp.solver.judge import measures, status
from smoothsdp.solver.judge.status import Gap
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solving import solve

_MAX_DENSE = 2500
# A limit that the judge has checked may be exceeded by this factor, as our sums differ.
_LEEWAY = 1.001
# The same for a limit on the trace, as a share of it.
_TRACE_LEEWAY = 1e-6
# Release 0.1 measured violations in another way, to within this factor on well-scaled data.
_EARLIER_MEASURE = 10
# A search that is done again gets so many times the seconds of the first.
_PATIENCE = 5


@dataclass(frozen=True)
class Verification:
    """True if every claim of the result held."""

    failures: list[str]
    """The claims that did not, each beginning with its field."""
    method: Method | None
    """How `lambda_min` was checked. `lanczos` can refute a claim, but does not prove one."""

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok


def verify(
    problem: Problem | Mapping[str, Any],
    result: Result | Mapping[str, Any] | str | os.PathLike[str],
) -> Verification:
    """Recheck every claim of a result: Y, the objective, the certificate, the status, the rounding.

    `problem` is the request, or what `validate` made of it. `result` is a `Result`, the JSON of
    `GET /jobs/{id}/result`, or the path of a `result.npz`.
    """
    problem = problem if isinstance(problem, Problem) else validate(problem)
    if not isinstance(result, Result):
        result = (
            Result.model_validate(result) if isinstance(result, Mapping) else Result.load(result)
        )
    if isinstance(problem, PoseGraph):
        with np.errstate(all="ignore"):
            return Verification(list(poses.failures(problem, result)), "inertia")
    form = Form(problem)
    if misfit := _misfit(form, result):
        return Verification([misfit], None)
    with np.errstate(all="ignore"):
        check = _Check(form, result)
        return Verification(list(check.failures()), check.method)


def _misfit(form: Form, result: Result) -> str | None:
    """Why the result cannot be one of this problem."""
    certificate, Y, A = result.certificate, result.Y, form.constraints
    if (
        result.kind != form.problem.kind
        or Y.shape != (A.n, max(result.rank, 1))
        or not np.can_cast(Y.dtype, form.sdp.manifold.dtype)
        or certificate.multipliers.shape != A.b.shape
        or not np.can_cast(certificate.multipliers.dtype, float)
    ):
        return "kind, Y or multipliers: they do not fit this problem"
    if (result.sense == "min") != (form.sdp.factor > 0):
        return f"sense: the result is for {result.sense}, and this problem is not"
    numbers = [Y, certificate.multipliers, certificate.lambda_min]
    if not all((abs(each) < 1e300).all() for each in map(np.asarray, numbers)):
        return "Y or certificate: a number is not finite"
    return None


class _Check:
    def __init__(self, form: Form, result: Result) -> None:
        self._form, self._result, self._certificate = form, result, result.certificate
        self._S, self._terms = form.slack(result.certificate.multipliers)
        self._lengths, self._precision = np.linalg.norm(result.Y, axis=1), form.precision(result.Y)
        values, self._sizes = form.constraint_values(result.Y)
        self._violations = form.constraints.violations(values)
        self._squares = form.squares(values, self._sizes)
        self.method: Method = "inertia" if result.certificate.method == "cholesky" else "lanczos"
        if form.constraints.n <= _MAX_DENSE or isinstance(self._S.sparse, np.ndarray):
            self.method = "eigenvalues"

    def failures(self) -> Iterator[str]:
        form, result, sdp = self._form, self._result, self._form.sdp
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED) or result.ray:
            yield from rays.failures(form, result, self.method)
        value, terms = map(float, np.add(form.value(result.Y), self._squares))
        noise = NOISE * (abs(sdp.factor) * terms + abs(sdp.offset))
        yield from differs("objective", result.objective, sdp.objective(value / sdp.scale), noise)
        yield from self._of_feasibility()
        yield from self._of_slack()
        yield from self._of_trace_bound()
        yield from self._of_bound()
        if result.status == Status.OPTIMAL:
            yield from self._of_optimal()
        if result.status == Status.CONVERGED:
            yield from self._of_converged(value)
        yield from descriptions.failures(form, result)
        guarantee = form.problem.guarantee(sdp) if result.rounding else None
        of_rounding = list(roundings.failures(form.problem, result, self._precision, guarantee))
        yield from of_rounding or self._of_further_bounds()
        if not of_rounding:
            yield from trees.failures(form, result, self.method)
            yield from self._of_search_without_tree()

    def _of_search_without_tree(self) -> Iterator[str]:
        """Its proof is not there to check, so the search is done again."""
        search, problem, plain = self._result.search, self._form.problem, self._certificate.bound
        sign = math.copysign(1.0, self._form.sdp.factor)
        if not search or search.tree or not problem.is_over_signs or plain is None:
            return
        if sign * (search.bound - plain) <= 0:
            return
        seconds = _PATIENCE * (search.seconds * search.workers + 1)
        options = problem.options.model_copy(update={"exact": True, "time_limit": seconds})
        again = solve(problem.model_copy(update={"options": options}))
        assert again.search
        assert again.rounding
        # Two searches that are complete may stop at different places within the tolerance.
        allowed = again.rounding.gap if again.search.status == "optimal" else 0.0
        if again.search.tree and not verify(problem, again):
            yield "search: the tree of a second search does not hold"
        elif not sign * (search.bound - again.search.bound) <= allowed:
            yield (
                f"search.bound: the result has no tree, and a second search proves only "
                f"{again.search.bound:.15g}; the file result.npz has the tree if it was kept"
            )

    def _of_feasibility(self) -> Iterator[str]:
        form, certificate, A = self._form, self._certificate, self._form.constraints
        low, high = (
            np.maximum(abs(self._violations) + k * NOISE * self._sizes, 0) for k in (-1, 1)
        )
        largest = abs(A.b).max() or 1
        if not low.max() / _LEEWAY <= certificate.infeasibility * largest <= high.max() * _LEEWAY:
            found = abs(self._violations).max() / largest
            yield f"infeasibility: it is {found:.15g}, not {certificate.infeasibility}"
        least, most = map(self._violation, (low, high))
        allowed = status.allowed_violation(form.tolerance)
        if certificate.violation is None:
            allowed *= _EARLIER_MEASURE
        elif not least / _LEEWAY <= certificate.violation <= most * _LEEWAY:
            yield f"violation: it is {least:g}, not {certificate.violation}"
        # The noise of a Y that is far larger than is natural excuses no violation.
        found = self._violation(self._violations)
        is_met = least <= allowed * _LEEWAY and found <= 10 * allowed
        if self._result.status in (Status.OPTIMAL, Status.CONVERGED, Status.UNBOUNDED):
            if not is_met:
                yield f"status: it is {self._result.status}, but Y is not feasible"

    def _violation(self, violations: Reals) -> float:
        cost, A, natural = self._form.sdp.cost, self._form.constraints, self._form.natural
        return measures.violation(cost, A, violations, self._lengths, natural)

    def _of_slack(self) -> Iterator[str]:
        certificate, form, Y = self._certificate, self._form, self._result.Y
        if (form.constraints.signs * certificate.multipliers < 0).any():
            yield "multipliers: one for an inequality has the wrong sign"
        if not is_semidefinite(self._S, -certificate.lambda_min, self._terms, self.method):
            yield f"lambda_min: S has an eigenvalue below {certificate.lambda_min:g}"
        if not certificate.lambda_min_estimate >= certificate.lambda_min:
            yield "lambda_min_estimate: it is below lambda_min"
        if not self._is_as_sure_as_claimed():
            yield f"failure_probability: it is not that of the method {certificate.method}"
        terms = form.sdp.cost.row_terms(self._lengths)
        terms += form.constraints.row_terms(certificate.multipliers, self._lengths)
        norm = 2 * float(np.linalg.norm(self._S @ Y))
        noise = 1e-6 * norm + 1e3 * NOISE * float(np.linalg.norm(terms))
        yield from differs("gradient_norm", certificate.gradient_norm, norm, noise)

    def _is_as_sure_as_claimed(self) -> bool:
        """A Lanczos bound may claim to be certain only if a method that proves confirms it."""
        certificate = self._certificate
        if certificate.method == "cholesky" or certificate.failure_probability:
            own = FAILURE_PROBABILITY * (certificate.method == "lanczos")
            return certificate.failure_probability == own
        method: Method = "inertia" if self.method == "lanczos" else self.method
        return is_semidefinite(self._S, -certificate.lambda_min, self._terms, method)

    def _of_trace_bound(self) -> Iterator[str]:
        claimed, manifold = self._certificate.trace_bound, self._form.sdp.manifold
        if claimed is None:
            return
        form, given, y = self._form, manifold.given_bound, self._certificate.trace_multipliers
        limits = form.trace_bounds() if y is None else [self._trace_proven_by(y)]
        if not any(each * (1 - _TRACE_LEEWAY) <= claimed for each in limits):
            yield f"trace_bound: there is no proof of {claimed:g}"
        elif y is not None:
            return
        elif given and form.trace_bound() == given:
            if self._lengths @ self._lengths > given * (1 + 2 * TRACE_MARGIN):
                yield "trace_bound: this Y has a larger trace than the one given"

    def _trace_proven_by(self, y: Reals) -> float:
        A = self._form.constraints
        if y.shape != A.b.shape or not np.can_cast(y.dtype, float):
            return math.inf
        if (A.signs * y > 0).any() or y[A.are_soft].any():
            return math.inf
        combined, terms = self._form.slack(-y, with_cost=False)
        if not is_semidefinite(combined, _TRACE_LEEWAY / 2 - 1, terms, self.method):
            return math.inf
        return float(A.b.astype(np.longdouble) @ y)

    def _of_bound(self) -> Iterator[str]:
        sdp, certificate, objective = self._form.sdp, self._certificate, self._result.objective
        bound, R = certificate.bound, certificate.trace_bound
        if bound is None:
            if certificate.gap_bound is not None or certificate.relative_gap is not None:
                yield "gap_bound: there is no bound"
            return
        lacks_proof = R is None and not certificate.lambda_min >= 0
        if lacks_proof or self._result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            yield "bound: it needs an optimum, and a trace bound or a semidefinite S"
            return
        terms = self._form.dual_terms(certificate.multipliers)
        dual = math.fsum(terms.tolist()) + (R or 0) * min(certificate.lambda_min, 0)
        noise = gamma(4) * (abs(dual) + abs(sdp.offset / sdp.factor)) - gamma(1) * abs(terms).sum()
        # Two releases may bound the roundoff in making C differently, by about its size.
        error = max(sdp.error - self._precision.resolution, 0) / abs(sdp.factor)
        proven = sdp.objective((dual - error + noise) / sdp.scale)
        if not (bound - proven) / sdp.factor <= 0:
            yield f"bound: the multipliers and lambda_min prove {proven:.15g}, not {bound:.15g}"
        gap = Gap(objective, bound)
        yield from differs("gap_bound", certificate.gap_bound, gap.width, 1e-12 * gap.width)
        yield from differs("relative_gap", certificate.relative_gap, gap.relative, 1e-12)

    def _gain(self) -> float:
        """As the judge counts it, less what our own roundoff may have added."""
        multipliers, noise = self._certificate.multipliers, NOISE * self._sizes
        terms = (
            multipliers * np.sign(self._violations) * np.maximum(abs(self._violations) - noise, 0)
        )
        return abs(self._form.sdp.factor) * float(abs(terms).sum())

    def _of_optimal(self) -> Iterator[str]:
        if self._certificate.bound is None:
            yield "status: it is optimal, but there is no bound"
            return
        gap = Gap(self._result.objective, self._certificate.bound, self._gain())
        tolerance, precision = self._form.tolerance * _LEEWAY, self._precision
        is_warned = any(each.code == "precision_limited" for each in self._result.warnings)
        if not gap.is_within(tolerance, precision.resolution * _LEEWAY):
            yield f"status: it is optimal, but the gap is {gap.width:g}"
        elif not is_warned and status.is_precision_limited(gap, tolerance, precision):
            yield "warnings: the gap is above the tolerance, but precision_limited is missing"

    def _of_converged(self, value: float) -> Iterator[str]:
        form, certificate, own = self._form, self._certificate, self._form.canonical
        if certificate.bound is not None or form.sdp.manifold.is_structured:
            yield "status: it is converged, which is for results without a bound"
            return
        dual = math.fsum(form.dual_terms(certificate.multipliers).tolist())
        allowed = form.tolerance / (1 - form.tolerance) * abs(self._result.objective)
        gap = Gap(self._result.objective, form.sdp.objective(dual / form.sdp.scale))
        # Earlier releases, which state no violation, allowed the whole resolution.
        is_earlier = certificate.violation is None
        resolution = self._precision.resolution if is_earlier else self._precision.unseen(gap)
        allowed = (allowed + 2 * resolution - self._gain()) / abs(form.sdp.factor)
        if not (left := _LEEWAY * allowed - abs(value - dual)) >= 0:
            yield f"status: it is converged, but the duality gap is {abs(value - dual):g}"
            return
        # In canonical units S̃ = DSD/cost, so that a shift of S̃ is one of S for each row.
        multipliers = certificate.multipliers / own.units.constraints / own.units.cost
        weakest = measures.weakest_row(own.cost, own.manifold.constraints(), multipliers)
        trace = measures.extent(own, float(np.sum((self._lengths / form.rows) ** 2)))
        flat = _LEEWAY * max(status.FLATNESS, form.tolerance) * weakest * own.units.cost
        if not is_semidefinite(
            self._S, min(left / trace, flat) / form.rows**2, self._terms, self.method
        ):
            yield "status: it is converged, but S is far from semidefinite"

    def _of_further_bounds(self) -> Iterator[str]:
        """A result keeps no proof of these, so each is solved again, and that result is checked."""
        if self._result.rounding is None:
            return
        bound = self._certificate.bound
        for field, claimed, problem in self._form.problem.further_bounds(self._result.rounding):
            if problem:
                again = solve(problem)
                bound = again.certificate.bound if verify(problem, again) else None
                bound = bound and bound * (1 - 2 * problem.options.tolerance)
            if bound is None or not claimed >= bound * (1 - NOISE):
                yield f"{field}: it is below what the relaxation proves"
