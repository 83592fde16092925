"""Proofs that a Hermitian matrix is positive definite, or semidefinite."""

import numpy as np

from smoothsdp.arrays import gaussian, power_of_two
from smoothsdp.solver.linalg.costs import Cost, DenseCost
from smoothsdp.solver.linalg.factoring import Factorizer
from smoothsdp.solver.linalg.lanczos import Lanczos
from smoothsdp.solver.linalg.roundoff import gamma

_QUICK_NANOSECONDS = 1e9


def is_diagonal(matrix: Cost) -> bool:
    if (
        isinstance(matrix, DenseCost)
        and matrix.apply(np.eye(matrix.n, 1, dtype=matrix.dtype))[1:].any()
    ):
        return False  # The first column settles it, with no copy of the matrix.
    entries = matrix.explicit()
    stored = entries if isinstance(entries, np.ndarray) else entries.data
    return not len(matrix.weights) and bool(
        np.count_nonzero(stored) == np.count_nonzero(entries.diagonal())
    )


def least_eigenvalue(matrix: Cost) -> float:
    """A close positive lower bound on λmin, or 0 if none can be proven."""
    least = float(matrix.diagonal().min())
    if least <= 0 or is_diagonal(matrix):
        return max(least, 0.0)
    if found := _close_to_least(matrix):
        return found
    # Rows in very different units hide the least eigenvalue below the roundoff of the largest.
    roots = power_of_two(np.sqrt(matrix.diagonal()))
    if roots.min() == roots.max():
        return 0.0
    return _close_to_least(matrix.congruent(1 / roots)) * float(roots.min()) ** 2


def _close_to_least(matrix: Cost) -> float:
    scale = float(np.ldexp(1.0, np.frexp(matrix.norm_bound)[1]))
    matrix = matrix.scaled(1 / scale)
    factorizer = Factorizer.of(matrix)
    if not factorizer:
        return 0.0 if len(matrix.weights) else scale * _by_dominance(matrix)
    if not (factor := factorizer.factor(matrix, 0.0)):
        return 0.0
    start = gaussian(np.random.default_rng(0), (matrix.n, 1), matrix.dtype)
    estimate = 1 / Lanczos(factor.solve, start).run(min(40, 2 * matrix.n)).extremes()[1]
    for margin in (1e-9, 1e-3, 0.1, 0.9):
        shift = (1 - margin) * estimate
        if factor := factorizer.factor(matrix, -shift):
            return scale * max(shift - factor.error(1e-6 * shift), 0.0) * (1 - gamma(2))
    return 0.0


def _by_dominance(matrix: Cost) -> float:
    """Gershgorin's bound."""
    entries = matrix.explicit()
    row_sums = abs(entries) @ np.full(matrix.n, 1 + gamma(matrix.n + 4))
    return max(float((2 * matrix.diagonal() - row_sums).min()), 0.0)


def is_semidefinite(matrix: Cost) -> bool:
    """Whether a quick factorization shows that no eigenvalue is below −1e-12 of the norm."""
    allowed = 1e-12 * matrix.norm_bound
    if not allowed or matrix.diagonal().min() < -allowed:
        return not allowed
    start = gaussian(np.random.default_rng(0), (matrix.n, 1), matrix.dtype)
    if Lanczos(matrix.apply, start).run(10).extremes()[0] < -allowed:
        return False
    factorizer = Factorizer.of(matrix)
    if not factorizer or factorizer.work > _QUICK_NANOSECONDS:
        return False
    return factorizer.factor(matrix, allowed) is not None
