"""One check for the answer of every solver, in numpy and scipy alone."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

_MAX_DENSE = 8000


def block_multipliers(product: np.ndarray, Y: np.ndarray, d: int):
    """The block-diagonal Λ for which CY − ΛY is tangent, given the product CY."""
    shape = (len(Y) // d, d, -1)
    half = product.reshape(shape) @ Y.reshape(shape).conj().mT
    blocks, count = (half + half.conj().mT) / 2, len(half)
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()


def is_within(tolerance: float, C, Y: np.ndarray, d: int = 1, offset: float = 0.0) -> bool:
    """Whether offset + ⟨CY,Y⟩ is within this relative gap of its minimum, under identity blocks.

    It is if Y is feasible and S + εI is positive definite, for nε = tolerance · |value|.
    """
    slices = Y.reshape(len(Y) // d, d, -1)
    if abs(slices @ slices.conj().mT - np.eye(d)).max() > 1e-9:
        return False
    product = C @ Y
    shift = tolerance * abs(offset + np.vdot(Y, product).real) / len(Y)
    shifted = C - (block_multipliers(product, Y, d) - shift * sparse.eye_array(len(Y)))
    basis = linalg.qr(Y, mode="economic")[0]  # Most points fail on their own span, which is quick.
    if np.linalg.eigvalsh(basis.conj().T @ (shifted @ basis))[0] < 0:
        return False
    return _is_definite(shifted)


def _is_definite(matrix) -> bool:
    if sparse.issparse(matrix) and (
        matrix.shape[0] > _MAX_DENSE or matrix.nnz <= 5 * matrix.shape[0]
    ):
        factor = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )  # fmt: skip
        return bool((factor.U.diagonal().real > 0).all() and (factor.perm_r == factor.perm_c).all())
    try:
        linalg.cholesky(matrix.toarray() if sparse.issparse(matrix) else matrix, check_finite=False)
    except linalg.LinAlgError:
        return False
    return True
