"""The bound on the trace that equalities imply.

If 𝒜*(y) ⪰ λI with λ > 0, then every feasible X has λ·tr X ≤ ⟨𝒜*(y),X⟩ = bᵀy. Such a y exists
whenever the feasible set is bounded and not empty. It is searched for, and λ is then proven.
"""

import math

import numpy as np
import scipy
from scipy.sparse.linalg import lsqr

from smoothsdp.arrays import Array, Reals, as_reals, diagonal_matrix, flat, gaussian
from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.definiteness import least_eigenvalue
from smoothsdp.solver.equalities import Equalities
from smoothsdp.solver.manifolds.normals import NormalSpaces
from smoothsdp.solver.rounding_errors import gamma

_MAX_RANK = 16
_MAX_STEPS = 400


def implied_trace_bound(equalities: Equalities, spaces: NormalSpaces, dtype: type) -> float:
    """Infinite if none was found."""
    if len(np.unique(equalities.row[equalities.row == equalities.col])) < equalities.n:
        return math.inf
    y, is_identity = _nearest_to_identity(equalities)
    bound = _bound_from(equalities, y)
    if is_identity:
        return bound
    return min(bound, _bound_from(equalities, _from_largest_trace(equalities, spaces, dtype)))


def _bound_from(equalities: Equalities, y: Reals) -> float:
    least = least_eigenvalue(as_cost(equalities.adjoint(y))) - equalities.adjoint_error(y)
    if least <= 0:
        return math.inf
    terms = equalities.b * y
    total = math.fsum(terms.tolist()) + gamma(4) * float(abs(terms).sum())
    return max(total, 0.0) / least * (1 + gamma(4))


def _nearest_to_identity(equalities: Equalities) -> tuple[Reals, bool]:
    """The y for which 𝒜*(y) is nearest to I, and whether it is I."""
    pattern = equalities.adjoint(equalities.b).tocoo()
    target = (pattern.row == pattern.col).astype(float)
    system = equalities.by_entry @ diagonal_matrix(1 / equalities.sizes)
    y, _, _, distance = lsqr(system, target, atol=1e-14, btol=1e-14, iter_lim=_MAX_STEPS)[:4]
    return y.real / equalities.sizes, bool(distance < 1e-6)


def _from_largest_trace(equalities: Equalities, spaces: NormalSpaces, dtype: type) -> Reals:
    """Minimise ρ/2·‖𝒜(X) − b‖² − tr X. There y = ρ(𝒜(X) − b) has 𝒜*(y) ⪰ I."""
    sizes, n = equalities.sizes, equalities.n
    unit = float(np.linalg.norm(equalities.b / sizes)) or 1.0
    b, penalty = equalities.b / sizes / unit, 10 * math.sqrt(n)
    shape = (n, min(n, math.isqrt(2 * len(b)) + 2, _MAX_RANK))

    def residual(vector: Reals) -> Reals:
        return spaces.at(vector.view(dtype).reshape(shape)).values / sizes - b

    def value_and_gradient(vector: Reals) -> tuple[float, Reals]:
        r = residual(vector)
        Y: Array = vector.view(dtype).reshape(shape)
        pull = as_reals(equalities.adjoint(penalty * r / sizes) @ Y).reshape(-1)
        return float(penalty / 2 * (r @ r) - vector @ vector), 2 * (pull - vector)

    def stop_if_unbounded(vector: Reals) -> None:
        if vector @ vector > 1e12 * n:
            raise StopIteration

    start = flat(gaussian(np.random.default_rng(0), shape, dtype)) / math.sqrt(n * shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        found = scipy.optimize.minimize(  # type: ignore[call-overload]
            value_and_gradient, start, jac=True, method="L-BFGS-B", callback=stop_if_unbounded,
            options={"maxiter": _MAX_STEPS, "ftol": 1e-12},
        )  # fmt: skip
        return np.nan_to_num(penalty * residual(found.x) / sizes, posinf=0, neginf=0)
