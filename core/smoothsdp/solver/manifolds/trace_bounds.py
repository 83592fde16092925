"""The bound on the trace that constraints imply.

If 𝒜*(y) ⪰ λI with λ > 0, then every feasible X has λ·tr X ≤ ⟨𝒜*(y),X⟩ ≤ bᵀy, where y has the
signs for that. Such a y exists whenever the feasible set is bounded and not empty. It is searched
for, and λ is then proven.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import lsqr

from smoothsdp.arrays import Reals, Sparse, diagonal_matrix, flat, gaussian
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.jacobians import Jacobian, Jacobians
from smoothsdp.solver.linalg.costs import SparseCost, as_cost
from smoothsdp.solver.linalg.definiteness import least_eigenvalue
from smoothsdp.solver.linalg.roundoff import gamma

_MAX_RANK = 16
_LEAST_STEPS, _MAX_STEPS = 20, 400
# The work that a brief search may do, and a thorough one.
_BRIEF_NANOSECONDS, _NANOSECONDS = 3e6, 1e9
# The calls in one step of least squares take so many nanoseconds.
_STEP_NANOSECONDS = 1e5
# Up to so many constraints a dense factor is quicker, with this added to its diagonal.
_MOST_DENSE, _RIDGE = 400, 1e-10
# A trace this many times the usual size counts as unbounded.
_UNBOUNDED = 1e12


@dataclass(frozen=True, order=True)
class TraceBound:
    trace: float = math.inf
    y: Reals | None = field(default=None, compare=False)
    """𝒜*(y) ⪰ I, but for the roundoff of y. None if there is no bound."""


def implied_trace_bound(
    constraints: ConstraintSet, jacobians: Jacobians, dtype: type, *, is_brief: bool = False
) -> TraceBound:
    """A brief search finds only what single entries or least squares show."""
    if constraints.has_squares:
        hard = constraints.subset(is_hard := ~constraints.are_soft)
        bound = implied_trace_bound(hard, Jacobians(hard), dtype, is_brief=is_brief)
        y = np.zeros(len(is_hard))
        if bound.y is None:
            return bound
        y[is_hard] = bound.y
        return TraceBound(bound.trace, y)
    A = constraints.entries
    has_diagonal = np.count_nonzero(constraints.factor, axis=1) > 0
    has_diagonal[A.row[A.row == A.col]] = True
    if not has_diagonal.all() or _has_free_variable(constraints):
        return TraceBound()
    if is_brief and (limits := _from_diagonal(constraints)) is not None:
        return bound_from(constraints, limits)
    y, is_identity = _nearest_to_identity(constraints, _BRIEF_NANOSECONDS if is_brief else math.inf)
    bound = bound_from(constraints, y)
    if is_brief or (is_identity and bound.y is not None):
        return bound
    return min(bound, bound_from(constraints, _from_largest_trace(constraints, jacobians, dtype)))


def _has_free_variable(constraints: ConstraintSet) -> bool:
    """Whether two diagonal entries count only by their difference, and so can grow together."""
    A, y = constraints.entries, np.random.default_rng(0).standard_normal(len(constraints.b))
    on = np.flatnonzero(A.row == A.col)
    y /= constraints.sizes
    of_entries = np.bincount(A.row[on], A.data[on].real * y[A.owner[on]], A.n)
    mixed = of_entries + abs(constraints.factor) ** 2 @ (constraints.weights * y[constraints.owner])
    return bool(np.isin(mixed, -mixed).any())


def _from_diagonal(constraints: ConstraintSet) -> Reals | None:
    """The y of the tightest upper limit on each diagonal entry, if every entry has its own."""
    A, m = constraints.entries, len(constraints.b)
    is_single = np.bincount(np.r_[A.owner, constraints.owner], minlength=m) == 1
    is_limit = is_single[A.owner] & (A.row == A.col) & (A.data != 0)
    A = A.select(np.flatnonzero(is_limit & (constraints.signs[A.owner] * A.data.real <= 0)))
    order = np.argsort(A.b[A.owner] / A.data.real, kind="stable")
    tightest = order[np.unique(A.row[order], return_index=True)[1]]
    y: Reals = np.bincount(A.owner[tightest], 1 / A.data[tightest].real, m).astype(float)
    return y if len(tightest) == A.n else None


def evident_trace_bound(constraints: ConstraintSet) -> float:
    """What least squares alone shows, as where some constraints sum to the trace."""
    hard = constraints.subset(~constraints.are_soft)
    return bound_from(hard, _nearest_to_identity(hard)[0]).trace if len(hard.b) else math.inf


def bound_from(constraints: ConstraintSet, y: Reals) -> TraceBound:
    """What this y proves, if anything. It must be 0 on the squares."""
    y, zero = -constraints.signed(-y), SparseCost(sparse.csr_array((constraints.n,) * 2))
    combined = constraints.slack(zero, -y)
    if not combined.diagonal().min() > 0:
        return TraceBound()
    combined = combined if len(combined.weights) else as_cost(combined.explicit())
    least = least_eigenvalue(combined) - constraints.slack_error(zero, y)
    if least <= 0:
        return TraceBound()
    terms = constraints.b * y
    total = math.fsum(terms.tolist()) + gamma(4) * float(abs(terms).sum())
    return TraceBound(max(total, 0.0) / least * (1 + gamma(4)), y / least)


def _nearest_to_identity(constraints: ConstraintSet, work: float = math.inf) -> tuple[Reals, bool]:
    """The y for which the entries of 𝒜*(y) are nearest to I, and whether they are I."""
    A = constraints.entries
    pattern = A.adjoint(A.b).tocoo()
    if not pattern.nnz:
        return np.zeros(len(A.b)), False
    target = (pattern.row == pattern.col).astype(float)
    system = A.by_entry @ diagonal_matrix(1 / A.sizes)
    if len(A.b) <= _MOST_DENSE:
        y = _by_dense_factor(system, target)
    else:
        steps = int(min(_MAX_STEPS, _LEAST_STEPS + work / (system.nnz + _STEP_NANOSECONDS)))
        y = lsqr(system, target, atol=1e-14, btol=1e-14, iter_lim=steps)[0].real
    return y / A.sizes, bool(np.linalg.norm(system @ y - target) < 1e-6)


def _by_dense_factor(system: Sparse, target: Reals) -> Reals:
    """Each solve corrects the one before, which removes the effect of the ridge."""
    transposed, y = system.conj().T, np.zeros(system.shape[1])
    gram = (transposed @ system).toarray().real + _RIDGE * np.eye(len(y))
    factor = cho_factor(gram, check_finite=False)
    for _ in range(3):
        y += cho_solve(factor, (transposed @ (target - system @ y)).real, check_finite=False)
    return y


def _from_largest_trace(constraints: ConstraintSet, jacobians: Jacobians, dtype: type) -> Reals:
    """Minimise ρ/2·‖violations‖² − tr X. There y = ρ·violations has 𝒜*(y) ⪰ I."""
    sizes, n = constraints.sizes, constraints.n
    unit = constraints.unit
    penalty, shape = 10 * math.sqrt(n), (n, min(n, math.isqrt(2 * len(sizes)) + 2, _MAX_RANK))

    def residual(jacobian: Jacobian) -> Reals:
        return constraints.violations(unit * jacobian.values) / sizes / unit

    def value_and_gradient(vector: Reals) -> tuple[float, Reals]:
        r = residual(jacobian := jacobians.at(vector.view(dtype).reshape(shape)))
        pull = flat(jacobian.combine(penalty * r / sizes))
        return float(penalty / 2 * (r @ r) - vector @ vector), 2 * (pull - vector)

    def stop_if_unbounded(vector: Reals) -> None:
        if vector @ vector > n * _UNBOUNDED:
            raise StopIteration

    step_work = jacobians.work(shape[1]) + 100 * math.prod(shape)
    steps = int(min(_MAX_STEPS, _LEAST_STEPS + _NANOSECONDS / step_work))
    start = flat(gaussian(np.random.default_rng(0), shape, dtype)) / math.sqrt(n * shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        found = scipy.optimize.minimize(  # type: ignore[call-overload]
            value_and_gradient, start, jac=True, method="L-BFGS-B", callback=stop_if_unbounded,
            options={"maxiter": steps, "ftol": 1e-12},
        )  # fmt: skip
        r = residual(jacobians.at(found.x.view(dtype).reshape(shape)))
        return np.nan_to_num(penalty * r / sizes, posinf=0, neginf=0)
