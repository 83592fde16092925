"""Solves (A·diag(w)·Aᵀ + diag(e))·y = r, where the rows of A may depend on each other."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from smoothsdp.arrays import Reals, Sparse, compact, diagonal_matrix
from smoothsdp.solver.kernels.spectral.gram import add_gram
from smoothsdp.solver.linalg.elimination import Plan, plan_for

# This is added to the diagonal. Each solve corrects the one before, which removes its effect.
_DAMPING = 1e-9
# A column with more entries would fill in AAᵀ, and stays a row of a larger, indefinite system.
_LONGEST_COLUMN = 8
# BLAS is faster than a sparse factor that has this share of the entries of a dense one.
_DENSE_SHARE = 0.2
# A factor is that full as a rule if it has at most this many times the entries of A.
_FILLED = 50
# So few rows are always factored as a dense matrix, and no factor may have more entries.
_FEW_ROWS, _MOST_ENTRIES = 150, 100_000_000
# From so many rows on, a dense factor is in single precision, which halves the time of a solve,
# unless a pivot is below this share of its diagonal entry.
_MANY_ROWS, _SOUND = 1000, 1e-2
# A matrix with this share of non-zeros is multiplied faster as a dense one.
_FULL = 0.1


class System:
    def __init__(self, A: Sparse) -> None:
        self._A, self._m = sparse.csc_array(A), A.shape[0]
        self._is_long = np.diff(self._A.indptr) > _LONGEST_COLUMN

    @cached_property
    def _plan(self) -> Plan | None:
        """None if the dense factor is the better one."""
        if self._m <= _FEW_ROWS or _FILLED * self._A.nnz > self._m**2:
            return None
        pattern = self._bordered(abs(self._A), np.ones(self._A.shape[1]), np.ones(self._m))
        return plan_for(compact(pattern), min(int(_DENSE_SHARE * self._m**2), _MOST_ENTRIES))

    @property
    def entries(self) -> float:
        """Those of the factor. Infinite if it is too large."""
        entries = self._plan.entries if self._plan else self._m**2
        return entries if entries <= _MOST_ENTRIES else np.inf

    @property
    def factor_work(self) -> float:
        return self._plan.flops / 2 if self._plan else self._m**3 / 80

    def solver(self, weights: Reals, extra: Reals) -> Callable[[Reals], Reals]:
        extra, m = extra + _DAMPING * (self._A**2 @ weights + (extra == 0) * _DAMPING), self._m
        if not self._plan:
            A = sparse.csr_array(self._A @ diagonal_matrix(np.sqrt(weights)))
            gram = _gram(A)
            gram.flat[:: m + 1] += extra
            return _dense_solver(gram)
        order, position = self._plan.order, self._plan.position[:m]
        matrix = sparse.csc_array(self._bordered(self._A, weights, extra)[order][:, order])
        factor = splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})

        def solve(r: Reals) -> Reals:
            padded = np.zeros(len(order))
            padded[position] = r
            return np.asarray(factor.solve(padded)[position])

        return solve

    def _bordered(self, A: sparse.csc_array, weights: Reals, extra: Reals) -> Sparse:
        scaled = sparse.csc_array(A @ diagonal_matrix(np.sqrt(weights)))
        short, long = scaled[:, ~self._is_long], scaled[:, self._is_long]
        corner = diagonal_matrix(-np.ones(long.shape[1]))
        blocks: list[list[Any]] = [
            [short @ short.T + diagonal_matrix(extra), long],
            [long.T, corner],
        ]
        return sparse.csr_array(sparse.block_array(blocks))


def _gram(A: Sparse) -> Reals:
    """Only its upper triangle counts."""
    if A.nnz >= _FULL * A.shape[0] * A.shape[1]:
        dense = A.toarray()
        return np.asarray(dense @ dense.T)
    gram = np.zeros((A.shape[0],) * 2)
    by_rows, by_columns = (
        (each.indptr.astype(np.int64), each.indices.astype(np.int64), each.data)
        for each in (A, A.tocsc())
    )
    add_gram(by_rows, by_columns, gram)
    return gram


def _dense_solver(gram: Reals) -> Callable[[Reals], Reals]:
    L: Any = None
    if len(gram) >= _MANY_ROWS:
        L, failed = linalg.lapack.spotrf(gram.astype(np.float32).T, lower=1, overwrite_a=1)
        L = None if failed or (L.diagonal() ** 2 < _SOUND * gram.diagonal()).any() else L
    if L is None:
        L = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
    trsv: Any = linalg.blas.strsv if L.dtype == np.float32 else linalg.blas.dtrsv

    def solve(r: Reals) -> Reals:
        size = float(abs(r).max()) or 1.0
        y: Reals = trsv(L, trsv(L, r / size, lower=1), lower=1, trans=1).astype(float)
        return size * y

    return solve
