"""Compiles every kernel ahead of the first real solve, or loads it from the cache on disk."""

import numpy as np
from scipy import sparse

from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.factoring import Factorizer
from smoothsdp.solving import solve


def compile_kernels() -> None:
    """Solve tiny problems that between them take every path through the kernels."""
    n, diagonal = 16, {"type": "diagonal"}
    ring = sparse.csr_array(np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0))
    full = np.cos(np.add.outer(np.arange(n) ** 2, np.arange(n) ** 2) ** 1.5)
    for matrix in (ring, full, {"sparse": ring, "factor": full[:, :1]}):
        solve(C=matrix, constraints=diagonal, options={"initial_rank": 1})
    options = {"initial_rank": 1, "warm_up": False, "tolerance": 1e-13}
    solve(C=full, constraints=diagonal, options=options)
    solve(C=full, constraints={"type": "trace"})
    for matrix in (full, full + 1j * (np.triu(full) - np.tril(full))):
        solve(C=matrix, constraints={"type": "block_diagonal", "block_size": 2})
    factorizer = Factorizer.of(cost := as_cost(np.eye(2)))
    factor = factorizer.factor(cost, 0.0) if factorizer else None
    assert factor is not None
    factor.solve(np.ones((2, 2)))
    factor.error(budget=0.0)
