"""Which method of proof a problem gets, decided from its pattern before anything is factored."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Sparse, compact
from smoothsdp.solver import cholesky
from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.certificate.proof import Prover
from smoothsdp.solver.control import Control
from smoothsdp.solver.point import Point

MAX_FACTOR_ENTRIES = 250_000_000  # 2 GB
# A factorization shorter than this is always worth its certainty.
_SHORT_NANOSECONDS = 2e9


def choose_prover(
    point: Point, shift: float, generator: np.random.Generator, control: Control
) -> Prover:
    """Cholesky, unless its factor does not fit, or it would take long and Lanczos would not."""
    lanczos = LanczosProver(generator, control)
    matrix = point.cost.explicit()
    if not isinstance(matrix, np.ndarray):
        matrix = compact(_pattern(matrix) + _pattern(point.adjoint))
    plan = cholesky.plan_for(matrix, MAX_FACTOR_ENTRIES)
    if plan is None:
        return lanczos
    exact = CholeskyProver(plan)
    work = exact.work(point.cost, shift)
    affordable = min(4 * lanczos.work(point.cost, shift), control.seconds_left() * 1e9 / 4)
    return exact if work <= max(_SHORT_NANOSECONDS, affordable) else lanczos


def _pattern(matrix: Sparse) -> Sparse:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
