"""Compiles every kernel ahead of the first real solve, or loads it from the cache on disk."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals, Sparse, compact
from smoothsdp.low_rank import LowRank
from smoothsdp.solver.kernels.search.forms import LONGEST
from smoothsdp.solver.kernels.search.separation import near_triangles
from smoothsdp.solver.kernels.singles.momentum import extrapolate
from smoothsdp.solver.kernels.vectors import add_scaled
from smoothsdp.solver.kernels.wide import WIDTH
from smoothsdp.solver.linalg.congruence import Congruence
from smoothsdp.solver.linalg.costs import SparseCost, as_cost
from smoothsdp.solver.linalg.factoring import Factorizer
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solving import solve

# These have more rows than the rounding by clusters takes.
_MANY_TRIANGLES = 171
_N, _DIAGONAL = 16, {"type": "diagonal"}


def cache_folder() -> str | None:
    """Where compiled kernels are saved, or None if no such folder is writable."""
    folder: str | None = add_scaled.stats.cache_path  # type: ignore[attr-defined]
    return folder


def compile_common_sweeps() -> None:
    """About half of the work of `compile_common_kernels`, which another process may take on."""
    manifold = FixedDiagonal(np.ones(_N))
    for matrix in _matrices():
        sweeper = manifold.sweeper(as_cost(matrix))
        assert sweeper is not None
        sweeper.start(np.ones((_N, 1)))
        for _ in range(3):  # At rest after the first, a sparse Y goes over to double precision.
            sweeper.sweep(0.0, _N)
    for number in (np.float32, np.float64):  # Only large meshes call this.
        extrapolate(number(0), *np.zeros((2, 1, 1), number))


def compile_common_kernels(*, sweeps: bool = True) -> None:
    """Those of a sparse or dense cost with a fixed diagonal, such as Max-Cut and QUBOs have."""
    if sweeps:
        compile_common_sweeps()
    for matrix in _matrices():
        solve(C=matrix, constraints=_DIAGONAL, options={"initial_rank": 1, "warm_up": sweeps})
    # No cut of odd cycles meets its bound, so the rounding has to search, in a way for each size.
    for count in (4, _MANY_TRIANGLES):
        triangles = sparse.csr_array(sparse.kron(sparse.eye(count), 1 - np.eye(3)))
        solve(C=triangles, constraints=_DIAGONAL, options={"tolerance": 1e-2, "warm_up": sweeps})


def compile_kernels() -> None:
    """Solve tiny problems that between them take every path through the kernels."""
    compile_common_kernels()
    n, diagonal, (ring, full) = _N, _DIAGONAL, _matrices()
    low_rank = {"sparse": ring, "factor": full[:, :1]}
    solve(C=low_rank, constraints=diagonal, options={"initial_rank": 1})
    solve(C=full, constraints=diagonal, options={"exact": True})
    # Only a search on hundreds of signs calls this, and it would take long.
    graph = compact(ring)
    found = np.zeros((4 * n, LONGEST), np.int32), np.empty(4 * n, np.float32)
    near_triangles(graph.indptr, graph.indices, np.zeros((n, WIDTH), np.float32), 1.0, found, 0)
    options = {"initial_rank": 1, "warm_up": False, "tolerance": 1e-13}
    solve(C=full, constraints=diagonal, options=options)
    solve(C=full, constraints={"type": "trace"})
    for matrix in (ring, full, full + 1j * (np.triu(full) - np.tril(full))):
        solve(C=matrix, constraints={"type": "block_diagonal", "block_size": 2})
    below_one = {"type": "linear", "A": [full], "b": 1, "relations": "<="}
    solve(
        C=ring, constraints=[diagonal, below_one], options={"tolerance": 1e-2, "method": "low_rank"}
    )
    solve(C=ring, constraints=[diagonal, below_one], options={"method": "interior_point"})
    sums = {"type": "linear", "A": [np.diag(np.eye(n)[0] + np.eye(n)[1])], "b": 1}
    by_splitting = {"tolerance": 1e-2, "method": "spectral"}
    solve(C=np.eye(n) + ring / 4, constraints=sums, options=by_splitting)
    # Sides that do not close make a pose graph need its proof.
    step = {"matrix": np.eye(2), "translation": [1, 0]}
    solve(kind="pose_graph", measurements=[{"i": k, "j": (k + 1) % 3, **step} for k in range(3)])
    # Only a graph that is too large to factor calls these.
    Congruence(SparseCost(ring), np.ones(n))
    # The factor of a wide low-rank term has panels that are wide and indefinite.
    cost = as_cost(LowRank(sparse.csr_array((n, n)), full, np.ones(n)))
    factorizer = Factorizer.of(cost)
    factor = factorizer.factor(cost, 1.0) if factorizer else None
    assert factor is not None
    factor.solve(np.ones((n, 2)))
    factor.error(budget=0.0)


def _matrices() -> tuple[Sparse, Reals]:
    ring = np.roll(np.eye(_N), 1, axis=0) + np.roll(np.eye(_N), -1, axis=0)
    squares = np.arange(_N) ** 2
    return sparse.csr_array(ring), np.cos(np.add.outer(squares, squares) ** 1.5)
