"""Compiles every kernel ahead of the first real solve, or loads it from the cache on disk."""

import numpy as np
from scipy import sparse

from smoothsdp.low_rank import LowRank
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.factoring import Factorizer
from smoothsdp.solving import solve


def compile_kernels() -> None:
    """Solve tiny problems that between them take every path through the kernels."""
    n, diagonal = 16, {"type": "diagonal"}
    ring = sparse.csr_array(np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0))
    full = np.cos(np.add.outer(np.arange(n) ** 2, np.arange(n) ** 2) ** 1.5)
    for matrix in (ring, full, {"sparse": ring, "factor": full[:, :1]}):
        solve(C=matrix, constraints=diagonal, options={"initial_rank": 1})
    # No cut of odd cycles meets its bound, so the rounding has to search.
    solve(C=sparse.block_diag([1 - np.eye(3)] * 4, "csr"), constraints=diagonal)
    solve(C=full, constraints=diagonal, options={"exact": True})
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
    # The factor of a wide low-rank term has panels that are wide and indefinite.
    cost = as_cost(LowRank(sparse.csr_array((n, n)), full, np.ones(n)))
    factorizer = Factorizer.of(cost)
    factor = factorizer.factor(cost, 1.0) if factorizer else None
    assert factor is not None
    factor.solve(np.ones((n, 2)))
    factor.error(budget=0.0)
