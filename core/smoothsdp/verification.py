"""A second opinion on a result, from the problem's data with numpy and scipy alone.

It shares the standard form with the solver, and nothing else: no kernel, no manifold operation,
no eigensolver and no factorization.
"""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh, eigvalsh_tridiagonal
from scipy.sparse.linalg import splu

from smoothsdp.arrays import Array, hermitian
from smoothsdp.low_rank import LowRank
from smoothsdp.problems import validate
from smoothsdp.problems.answers import NotFeasible
from smoothsdp.problems.base import Problem
from smoothsdp.result import Result, Status
from smoothsdp.solver.sdp import RESOLUTION

Method = Literal["eigenvalues", "inertia", "lanczos"]

_MAX_DENSE = 2500
_LANCZOS_STEPS = 1000
# What this check's own roundings can amount to, as a share of the size of the terms.
_NOISE = 2e-13
# A ray must be this many times stronger than its own violation.
_FAR = 1e7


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
    """Recheck Y, the objective, the certificate, the status and the rounding of a result.

    `problem` is the request, or what `validate` made of it. `result` is a `Result`, the JSON of
    `GET /jobs/{id}/result`, or the path of a `result.npz`.
    """
    problem = problem if isinstance(problem, Problem) else validate(problem)
    if not isinstance(result, Result):
        result = (
            Result.model_validate(result) if isinstance(result, Mapping) else Result.load(result)
        )
    check = _Check(problem, result)
    with np.errstate(all="ignore"):
        failures = list(check.failures())
    return Verification(failures, check.method)


class _Check:
    def __init__(self, problem: Problem, result: Result) -> None:
        self.problem, self.result, self.sdp = problem, result, problem.relax()
        self.constraints = self.sdp.manifold.constraints()
        self.method: Method | None = None

    def failures(self) -> Iterator[str]:
        result, certificate, A, cost = (
            self.result,
            self.result.certificate,
            self.constraints,
            self.sdp.cost,
        )
        Y, multipliers = result.Y, certificate.multipliers
        if (
            result.kind != self.problem.kind
            or Y.shape != (A.n, result.rank)
            or multipliers.shape != A.b.shape
        ):
            yield "kind, Y or multipliers: they do not fit this problem"
            return
        if (result.sense == "min") != (self.sdp.factor > 0):
            yield f"sense: the result is for {result.sense}, and this problem is not"
            return
        if not (
            np.isfinite(Y).all()
            and np.isfinite(multipliers).all()
            and math.isfinite(certificate.lambda_min)
        ):
            yield "Y or certificate: a number is not finite"
            return
        if (A.signs * multipliers < 0).any():
            yield "multipliers: one for an inequality has the wrong sign"
        C = LowRank(cost.explicit(), cost.factor, cost.weights)  # type: ignore[arg-type]
        S, adjoint_size = self._slack(C, multipliers)
        trace = float(np.vdot(Y, Y).real)
        size = abs(self.sdp.factor) * trace * cost.norm_bound + abs(self.sdp.offset)
        self.noise = _NOISE * size

        objective = self.sdp.offset + self.sdp.factor * float(np.vdot(Y, C @ Y).real)
        yield from _differs("objective", result.objective, objective, self.noise)
        yield from self._feasibility()
        slack_size = cost.norm_bound + adjoint_size
        if not self._has_none_below(S, certificate.lambda_min - _NOISE * slack_size - 1e-300):
            yield f"lambda_min: S has an eigenvalue below {certificate.lambda_min:g}"
        yield from self._bound(trace)
        yield from self._rounding()
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            yield from self._ray(C)

    def _slack(self, C: LowRank, multipliers: Array) -> tuple[LowRank, float]:
        """C − 𝒜*(μ), and the size of the terms in 𝒜*(μ)."""
        given, A = self.constraints, self.constraints.entries
        terms, weights = A.data * multipliers[A.owner], given.weights * multipliers[given.owner]
        adjoint = sparse.csr_array((terms, (A.row, A.col)), (A.n, A.n))
        size = (
            np.bincount(A.row, abs(terms), A.n).max()
            + (abs(given.factor) ** 2 @ abs(weights)).sum()
        )
        factor = np.hstack([C.factor, given.factor[:, weights != 0]])
        return LowRank(C.sparse - adjoint, factor, np.r_[C.weights, -weights[weights != 0]]), size

    def _violations(self, Y: Array, b: Array) -> tuple[Array, Array]:
        """Against these right-hand sides; and the sizes of the terms that cancel in them."""
        given, A = self.constraints, self.constraints.entries
        X = sum(column[A.row] * column[A.col].conj() for column in Y.T)
        along = (abs(hermitian(given.factor) @ Y) ** 2).sum(axis=1)
        owner, terms = (
            np.r_[A.owner, given.owner],
            np.r_[(A.data.conj() * X).real, given.weights * along],
        )
        excess = np.bincount(owner, terms, len(b)) - b
        violations = np.where(given.signs * excess > 0, 0, abs(excess))
        return violations, np.bincount(owner, abs(terms), len(b))

    def _ray(self, C: LowRank) -> Iterator[str]:
        ray, A, is_infeasible = (
            self.result.ray,
            self.constraints,
            self.result.status == "infeasible",
        )
        y, D = (ray.multipliers, ray.Y) if ray else (None, None)
        if (
            ray
            and is_infeasible
            and y is not None
            and y.shape == A.b.shape
            and np.isfinite(y).all()
        ):
            zero = LowRank(sparse.csr_array((A.n, A.n)), np.zeros((A.n, 0)), np.zeros(0))
            negated, size = self._slack(zero, y)
            if (A.signs * y < 0).any() or not abs(A.b @ y - 1) <= _NOISE * abs(A.b * y).sum():
                yield "ray: its multipliers have a wrong sign, or bᵀy is not 1"
            if not self._has_none_below(negated, -ray.violation - _NOISE * size - 1e-300):
                yield f"ray: 𝒜*(y) has an eigenvalue above {ray.violation:g}"
            reach = min(self.sdp.manifold.trace_bound, _FAR * A.unit)
            if not ray.violation * reach < 1:
                yield f"ray: it rules out only the traces below {1 / ray.violation:g}"
        elif ray and not is_infeasible and D is not None and D.ndim == 2 and len(D) == A.n:
            violation, size = (float(each.max()) for each in self._violations(D, 0 * A.b))
            yield from _differs("ray: ⟨C,D⟩", -1.0, float(np.vdot(D, C @ D).real), 1e-6)
            yield from _differs("ray.violation", ray.violation, violation, 50 * _NOISE * size)
            if not violation * self.sdp.cost.norm_bound * _FAR <= A.sizes.max():
                yield f"ray: it moves a constraint by {violation:g}"
        else:
            yield f"ray: the status {self.result.status} needs one that fits this problem"

    def _feasibility(self) -> Iterator[str]:
        b, claimed = self.constraints.b, self.result.certificate.infeasibility
        violations, sizes = self._violations(self.result.Y, b)
        violation, size, lengths = violations.max(), sizes.max(), self.constraints.sizes
        infeasibility, noise = violation / (abs(b).max() or 1), _NOISE * size / (abs(b).max() or 1)
        yield from _differs("infeasibility", claimed, infeasibility, 50 * noise + 1e-9 * claimed)
        is_solved = self.result.status in (Status.OPTIMAL, Status.CONVERGED, Status.UNBOUNDED)
        allowed = max(self.problem.options.tolerance, RESOLUTION)
        # A large right-hand side must not hide the violation of a small one.
        own = (
            allowed * (abs(b) + 0.02 * lengths * np.vdot(self.result.Y, self.result.Y).real)
            + 50 * _NOISE * sizes
        )
        if is_solved and not (claimed <= allowed and (violations <= own)[b != 0].all()):
            yield f"status: it is {self.result.status}, but Y is not feasible"

    def _bound(self, trace: float) -> Iterator[str]:
        sdp, result, certificate = self.sdp, self.result, self.result.certificate
        bound, R = certificate.bound, certificate.trace_bound
        if bound is None or R is None:
            if result.status == Status.OPTIMAL or bound is not None:
                yield "bound: neither it nor the status optimal can stand without a trace bound"
            deficit = -certificate.lambda_min * trace * abs(sdp.factor)
            allowed = sdp.allowed_gap(self.problem.options.tolerance, result.objective, trace)
            if result.status == Status.CONVERGED and not deficit <= 2 * allowed:
                yield "status: it is converged, but S is far from semidefinite"
            return
        if not sdp.manifold.trace_bound * (1 - 1e-6) <= R:
            yield f"trace_bound: the constraints allow a trace of {sdp.manifold.trace_bound:g}"
        terms = self.constraints.b * certificate.multipliers
        dual = math.fsum(terms.tolist()) + R * min(certificate.lambda_min, 0)
        proven = sdp.offset + sdp.factor * dual
        if not (bound - proven) / sdp.factor <= 1e-15 * (
            abs(terms).sum() + abs(dual) + abs(sdp.offset / sdp.factor)
        ):
            yield f"bound: the multipliers and lambda_min prove {proven:.15g}, not {bound:.15g}"
        gap, size = abs(result.objective - bound), max(abs(result.objective), abs(bound))
        yield from _differs("gap_bound", certificate.gap_bound, gap, 1e-12 * gap)
        yield from _differs("relative_gap", certificate.relative_gap, gap and gap / size, 1e-12)
        allowed = sdp.allowed_gap(self.problem.options.tolerance, size, R)
        if result.status == Status.OPTIMAL and not gap <= allowed * (1 + 1e-9):
            yield f"status: it is optimal, but the gap is {gap:g} and only {allowed:g} is allowed"

    def _rounding(self) -> Iterator[str]:
        rounding, bound = self.result.rounding, self.result.certificate.bound
        if rounding is None:
            return
        try:
            value = self.problem.evaluate(rounding)
        except NotFeasible as error:
            yield f"rounding: {error}"
            return
        yield from _differs("rounding.value", rounding.value, value, self.noise)
        if bound is not None:
            yield from _differs("rounding.gap", rounding.gap, abs(bound - value), self.noise)
            if not (bound - value) * np.sign(self.sdp.factor) <= self.noise:
                yield f"bound: the rounding's value, {value:.15g}, is beyond it"
            if rounding.guarantee and not value >= rounding.guarantee * bound - self.noise:
                yield "rounding.guarantee: the value is below that share of the bound"

    def _has_none_below(self, S: LowRank, limit: float) -> bool:
        n = S.shape[0]
        if n <= _MAX_DENSE or isinstance(S.sparse, np.ndarray):
            self.method = "eigenvalues"
            return bool(eigvalsh(np.asarray(S.toarray()), subset_by_index=(0, 0))[0] >= limit)
        if self.result.certificate.method == "cholesky":
            self.method = "inertia"
            return _is_definite(
                LowRank(S.sparse - limit * sparse.eye_array(n), S.factor, S.weights)
            )
        self.method = "lanczos"
        return _least_ritz_value(S) >= limit


def _differs(field: str, claimed: float | None, found: float, noise: float) -> Iterator[str]:
    if claimed is None or not abs(claimed - found) <= noise:
        yield f"{field}: it is {found:.15g}, not {claimed}"


def _is_definite(S: LowRank) -> bool:
    """By the signs of the pivots of the sparse part, and of the Schur complement of the rest."""
    try:
        factor = splu(
            sparse.csc_array(S.sparse, dtype=S.dtype), "MMD_AT_PLUS_A", diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )  # fmt: skip
    except RuntimeError:  # A pivot is zero.
        return False
    negative = np.count_nonzero(factor.U.diagonal().real < 0)
    if len(S.weights):
        V = S.factor * np.sqrt(abs(S.weights))
        corner = np.diag(-np.sign(S.weights)) - hermitian(V) @ factor.solve(V.astype(S.dtype))
        negative += np.count_nonzero(eigvalsh(corner) < 0) - np.count_nonzero(S.weights > 0)
    return bool(negative == 0 and (factor.perm_r == factor.perm_c).all())


def _least_ritz_value(S: LowRank) -> float:
    vector: Array = np.random.default_rng().standard_normal(S.shape[0]).astype(S.dtype)
    vector, previous = vector / np.linalg.norm(vector), np.zeros_like(vector)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    while len(diagonal) < _LANCZOS_STEPS and (off_diagonal[-1] or not diagonal):
        following = S @ vector - off_diagonal[-1] * previous
        diagonal.append(np.vdot(vector, following).real)
        following -= diagonal[-1] * vector
        off_diagonal.append(float(np.linalg.norm(following)))
        previous, vector = vector, following / off_diagonal[-1]
    return float(eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1], "i", (0, 0))[0])
