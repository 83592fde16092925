"""Other solvers of min ⟨C,X⟩ under identity blocks. Each returns its seconds, or None if it missed.

`accepts` judges a factor Y. No peer is charged for that, or for reading the problem.
"""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import cvxpy
import numpy as np
import pymanopt
from scipy import sparse

Judge = Callable[[np.ndarray], bool]


class _Finished(Exception):
    pass


def _parts(A: np.ndarray) -> np.ndarray:
    return A.view(float)


class _Blocks(pymanopt.manifolds.manifold.Manifold):
    """n×p matrices whose slices of d rows are orthonormal, real or complex.

    pymanopt's own Oblique and Stiefel are real only, and lay their points out so that every sparse
    product needs a transposed copy. This class is faster than they are.
    """

    def __init__(self, n: int, rank: int, d: int, dtype: type) -> None:
        self._shape, self._d, self._dtype = (n, rank), d, dtype
        parts = 2 if dtype is complex else 1
        super().__init__("blocks", n * rank * parts - n * (2 * d if parts == 2 else d + 1) // 2)

    @property
    def typical_dist(self) -> float:
        return np.pi * np.sqrt(self._shape[0])

    def inner_product(self, point, a, b):
        return np.vdot(a, b).real

    def norm(self, point, vector):
        return np.sqrt(np.vdot(vector, vector).real)

    def slices(self, A):
        return A.reshape(-1, self._d, A.shape[1])

    def normal_part(self, point, vector):
        if self._d == 1:
            return np.einsum("ij,ij->i", _parts(point), _parts(vector))[:, None]
        half = self.slices(vector) @ self.slices(point).conj().mT
        return (half + half.conj().mT) / 2

    def times(self, normal_part, A):
        return normal_part * A if self._d == 1 else (normal_part @ self.slices(A)).reshape(A.shape)

    def projection(self, point, vector):
        return vector - self.times(self.normal_part(point, vector), point)

    to_tangent_space = projection

    def retraction(self, point, vector):
        moved = point + vector
        if self._d == 1:
            return moved / np.sqrt(self.normal_part(moved, moved))
        values, axes = np.linalg.eigh(self.normal_part(moved, moved))
        return self.times(axes / np.sqrt(values)[:, None, :] @ axes.conj().mT, moved)

    def random_point(self):
        width = self._shape[1] * (2 if self._dtype is complex else 1)
        drawn = np.random.default_rng(0).standard_normal((self._shape[0], width))
        return self.retraction(drawn.view(self._dtype), 0)

    def random_tangent_vector(self, point):
        raise NotImplementedError

    def zero_vector(self, point):
        return np.zeros_like(point)


def pymanopt_seconds(C, d: int, rank: int, accepts: Judge, limit: float) -> float | None:
    """Trust regions at a fixed rank, up to the first iterate that is accepted."""
    manifold = _Blocks(C.shape[0], rank, d, complex if C.dtype.kind == "c" else float)
    state = {"Y": None, "spent": 0.0}

    @pymanopt.function.numpy(manifold)
    def cost(Y):
        state["Y"], state["product"] = Y, C @ Y
        return np.vdot(Y, state["product"]).real / 2

    @pymanopt.function.numpy(manifold)
    def gradient(Y):
        """pymanopt asks for it once at each accepted iterate, right after the cost."""
        assert Y is state["Y"]
        state["spent"] += time.perf_counter() - state["since"]
        if state["spent"] > limit or accepts(Y):
            raise _Finished
        state["since"] = time.perf_counter()
        state["normal"] = manifold.normal_part(Y, state["product"])
        return state["product"] - manifold.times(state["normal"], Y)

    @pymanopt.function.numpy(manifold)
    def hessian(Y, U):
        if state["spent"] + time.perf_counter() - state["since"] > limit:
            state["spent"] = np.inf
            raise _Finished
        product = C @ U
        product -= manifold.times(state["normal"], U)
        return manifold.projection(Y, product)

    problem = pymanopt.Problem(
        manifold, cost, riemannian_gradient=gradient, riemannian_hessian=hessian
    )
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=0, max_time=np.inf)
    start, state["since"] = manifold.random_point(), time.perf_counter()
    try:
        optimizer.run(problem, initial_point=start)
    except _Finished:
        return state["spent"] if state["spent"] <= limit else None
    return None


def _factor_of(X: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(X)
    Y = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)


def has_csdp() -> bool:
    return shutil.which("csdp") is not None


def csdp_seconds(C, accepts: Judge, limit: float) -> float | None:
    """CSDP under a unit diagonal, with its default accuracy."""
    n, upper = C.shape[0], sparse.triu(C).tocoo()
    entries = zip(upper.row + 1, upper.col + 1, -upper.data, strict=True)
    lines = [str(n), "1", str(n), "1 " * n, *(f"0 1 {i} {j} {v:.17g}" for i, j, v in entries)]
    lines += [f"{k} 1 {k} {k} 1" for k in range(1, n + 1)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem").write_text("\n".join(lines) + "\n")
        began = time.perf_counter()
        try:
            subprocess.run(["csdp", "problem", "X"], cwd=folder, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return None
        seconds, rows = time.perf_counter() - began, np.loadtxt(Path(folder, "X"), skiprows=1)
    X, (i, j, value) = np.zeros((n, n)), rows[rows[:, 0] == 2, 2:].T
    X[i.astype(int) - 1, j.astype(int) - 1] = X[j.astype(int) - 1, i.astype(int) - 1] = value
    return seconds if accepts(_factor_of(X)) else None


def scs_seconds(C, accepts: Judge, limit: float) -> float | None:
    """CVXPY with SCS under a unit diagonal. Only SCS's own time counts."""
    X = cvxpy.Variable(C.shape, PSD=True)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.multiply(C, X))), [cvxpy.diag(X) == 1])
    with warnings.catch_warnings(action="ignore"):  # The judge says whether it is accurate.
        problem.solve(solver="SCS", eps=1e-7, time_limit_secs=limit)
    is_accepted = X.value is not None and accepts(_factor_of(X.value))
    return problem.solver_stats.solve_time if is_accepted else None
