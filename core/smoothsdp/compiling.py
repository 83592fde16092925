"""Compiles every kernel ahead of the first real solve, or loads it from the cache on disk."""

import numpy as np
from scipy import sparse

from smoothsdp.solver import cholesky
from smoothsdp.solving import solve


def compile_kernels() -> None:
    """Solve tiny problems that between them take every path through the kernels."""
    n = 25
    ring = sparse.csr_array(np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0))
    full = np.cos(np.add.outer(np.arange(n) ** 2, np.arange(n) ** 2) ** 1.5)
    for matrix in (ring, full):
        solve(C=matrix, constraints={"type": "diagonal"}, options={"initial_rank": 1})
        options = {"initial_rank": 1, "warm_up": False, "tolerance": 1e-13}
        solve(C=matrix, constraints={"type": "diagonal"}, options=options)
    plan = cholesky.plan_for(np.eye(2), max_entries=4)
    factor = cholesky.factor(plan, np.eye(2)) if plan else None
    assert factor is not None
    factor.solve(np.ones((2, 2)))
