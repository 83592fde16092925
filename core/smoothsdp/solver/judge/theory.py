"""How a Y stands to the conditions of the paper's theorems."""

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.result import Theory
from smoothsdp.solver.linalg.threads import overlaps
from smoothsdp.solver.manifolds.base import Manifold


def theory_of(manifold: Manifold, Y: Array, on_manifold: Array) -> Theory:
    weights = np.linalg.eigvalsh(overlaps(Y, Y))
    numerical_rank = int(np.count_nonzero(weights > 1e-6 * weights[-1]))
    return Theory(
        m=len(manifold.b),
        theorem_rank=manifold.theorem_rank,
        numerical_rank=numerical_rank,
        rank_deficient=numerical_rank < Y.shape[1],
        smooth=manifold.is_smooth_at(on_manifold),
        singular_values=np.sqrt(np.maximum(weights[::-1], 0)).tolist(),
    )
