"""Whether a matrix is positive semidefinite, with each row measured by its own terms."""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh, eigvalsh_tridiagonal
from scipy.sparse.linalg import SuperLU, splu

from smoothsdp.arrays import Array, Reals, Sparse, diagonal_matrix, hermitian
from smoothsdp.low_rank import LowRank
from smoothsdp.rechecks.form import NOISE

Method = Literal["eigenvalues", "inertia", "lanczos"]

_LANCZOS_STEPS = 1000


def is_semidefinite(S: LowRank, shifts: Reals | float, terms: Reals, method: Method) -> bool:
    """Whether S + diag(shifts) is, but for a roundoff of NOISE·diag(terms)."""
    sizes = terms + np.abs(shifts)
    scales = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    D, added = diagonal_matrix(scales), diagonal_matrix(shifts * scales**2 + NOISE)
    M = LowRank(D @ S.sparse @ D + added, scales[:, None] * S.factor, S.weights)
    if not np.isfinite(sizes).all():
        return False
    if method == "eigenvalues":
        return bool(eigvalsh(np.asarray(M.toarray()), subset_by_index=(0, 0))[0] >= 0)
    return _is_definite(M) if method == "inertia" else _least_ritz_value(M) >= 0


def symmetric_factor(matrix: Sparse | Array) -> SuperLU | None:
    """An LU factorization whose pivots have the signs of the eigenvalues; None if one is 0."""
    try:
        factor = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )  # fmt: skip
    except RuntimeError:
        return None
    return factor if (factor.perm_r == factor.perm_c).all() else None


def _is_definite(S: LowRank) -> bool:
    """By the signs of the pivots of the sparse part, and of the Schur complement of the rest."""
    if not (factor := symmetric_factor(S.sparse.astype(S.dtype))):
        return False
    negative = np.count_nonzero(factor.U.diagonal().real < 0)
    if len(S.weights):
        V = S.factor * np.sqrt(abs(S.weights))
        corner = np.diag(-np.sign(S.weights)) - hermitian(V) @ factor.solve(V.astype(S.dtype))
        negative += np.count_nonzero(eigvalsh(corner) < 0) - np.count_nonzero(S.weights > 0)
    return bool(negative == 0)


def _least_ritz_value(S: LowRank) -> float:
    vector: Array = np.random.default_rng().standard_normal(S.shape[0]).astype(S.dtype)
    vector, previous = vector / np.linalg.norm(vector), np.zeros_like(vector)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    while len(diagonal) < _LANCZOS_STEPS and (off_diagonal[-1] or not diagonal):
        following = S @ vector - off_diagonal[-1] * previous
        diagonal.append(np.vdot(vector, following).real)
        following -= diagonal[-1] * vector
        off_diagonal.append(float(np.linalg.norm(following)))
        previous, vector = vector, following / off_diagonal[-1]
    return float(eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1], "i", (0, 0))[0])
