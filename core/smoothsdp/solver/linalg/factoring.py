"""Cholesky factors of S + σI, where S may be complex and may have a term of low rank.

A complex matrix is factored as the real one of twice its size, which has the same eigenvalues.
A + U·diag(w)·Uᴴ is the Schur complement of the corner in [A, U; Uᴴ, −diag(1/w)], so it is positive
definite when that sparse matrix has no more negative eigenvalues than its corner (Haynsworth).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import (
    Array,
    Reals,
    Sparse,
    as_reals,
    compact,
    diagonal_matrix,
    hermitian,
    is_complex,
)
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg import cholesky, threads
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.elimination import Border, Plan, plan_for
from smoothsdp.solver.linalg.roundoff import gamma

MAX_FACTOR_ENTRIES = 250_000_000  # 2 GB
_LITTLE_FILL = 12


@dataclass(frozen=True)
class Factorizer:
    """Factors the matrices that have the low-rank factor of one cost, and one pattern beside it."""

    cost: Cost
    plan: Plan
    is_complex: bool

    @classmethod
    def of(cls, cost: Cost, subtracted: Sparse | None = None) -> "Factorizer | None":
        """For the cost less any matrix of the pattern of `subtracted`; None if too large."""
        extra = diagonal_matrix(np.ones(cost.n))
        if subtracted is not None:
            extra = extra + _pattern(subtracted)
        parts = 2 if cost.is_complex or (subtracted is not None and is_complex(subtracted)) else 1
        matrix = cost.explicit()
        if isinstance(matrix, np.ndarray):
            matrix = np.broadcast_to(1.0, (parts * cost.n,) * 2)
        else:
            matrix = _pattern(matrix) + extra
            if parts == 2:  # The diagonal of a Hermitian matrix is real.
                block = np.eye(2) if matrix.nnz == cost.n else np.ones((2, 2))
                matrix = sparse.csr_array(sparse.kron(matrix, sparse.csr_array(block), "csr"))
            matrix = compact(matrix)
        plan = plan_for(matrix, MAX_FACTOR_ENTRIES, parts * len(cost.weights))
        return cls(cost, plan, parts == 2) if plan else None

    @cached_property
    def work(self) -> float:
        """Nanoseconds that a factorization takes, roughly."""
        return self.plan.work

    @property
    def stays_sparse(self) -> bool:
        """Whether the factor fills in little, as on meshes and chains."""
        matrix = self.cost.explicit()
        if isinstance(matrix, np.ndarray) or len(self.cost.weights):
            return False
        return self.plan.entries <= _LITTLE_FILL * (matrix.nnz + self.cost.n) * (
            1 + 3 * self.is_complex
        )

    def solve_work(self, B: Array) -> float:
        """Nanoseconds that a solve takes, roughly."""
        return 1.5 * self.plan.entries * math.ceil(int(B.shape[1]) / LANES) + 30 * len(
            self.plan.order
        )

    def factor(self, S: Cost, shift: float | Reals) -> "Shifted | None":
        """None unless S + diag(shift) is positive definite, as far as its roundoff can tell."""
        if not np.array_equal(S.weights, self.cost.weights):  # Multipliers are among them.
            return replace(self, cost=S).factor(S, shift)
        matrix = S.explicit()
        if isinstance(matrix, np.ndarray):
            matrix = _embedded(matrix) if self.is_complex else matrix.copy()
            shifts = np.broadcast_to(shift, S.n)
            matrix.flat[:: len(matrix) + 1] += np.repeat(shifts, len(matrix) // S.n)
        else:
            matrix = matrix + diagonal_matrix(np.full(S.n, shift))
            matrix = compact(_embedded_sparse(matrix) if self.is_complex else matrix)
        with threads.for_blas(self.plan.flops / 30):
            factor = cholesky.factor(self.plan, matrix, self._border)
        return Shifted(self, factor) if factor else None

    @cached_property
    def low_rank_size(self) -> float:
        """An upper bound on ‖U·diag(|w|)·Uᴴ‖₂."""
        V = self.cost.factor * np.sqrt(abs(self.cost.weights))
        gram = abs(hermitian(V) @ V)
        return 1.01 * float(min(gram.sum(axis=1).max(initial=0), np.linalg.norm(gram)))

    @cached_property
    def _border(self) -> Border | None:
        """Powers of two, which cause no roundoff, bring it to the size of the matrix."""
        factor, weights = self.cost.factor, self.cost.weights
        if not len(weights):
            return None
        size = max(self.low_rank_size, self.cost.explicit_norm)
        scales = np.ldexp(1.0, np.frexp(np.sqrt(abs(weights)) * np.sqrt(size))[1])
        columns, corner = factor * scales, -scales * (scales / weights)
        if self.is_complex:
            return Border(_embedded(columns), np.repeat(corner, 2))
        return Border(columns, corner)


@dataclass(frozen=True)
class Shifted:
    """The factor of a shifted S."""

    factorizer: Factorizer
    factor: cholesky.Factor

    def solve(self, B: Array) -> Array:
        """(S + σI)⁻¹B."""
        if not self.factorizer.is_complex:
            return self.factor.solve(as_reals(np.ascontiguousarray(B))).view(B.dtype)
        solution = self.factor.solve(np.stack([B.real, B.imag], axis=1).reshape(2 * len(B), -1))
        return solution[::2] + 1j * solution[1::2]

    def error(self, budget: float) -> float:
        """An ε for which S + σI ⪰ −εI is proven. One above the budget is worth work to lower."""
        error = self._through_border(self.factor.worst_case_error())
        if error > budget:
            with threads.for_blas(self.factor.plan.flops / 30):
                error = self._through_border(self.factor.measured_error())
        # Adding the shift rounded the diagonal.
        return error + gamma(2) * float(abs(self.factor.matrix.diagonal()).max())

    def _through_border(self, error: float) -> float:
        """An error in the corner changes the weights of the low-rank term by a share."""
        if not (border := self.factor.border):
            return error
        least = float(abs(border.corner).min())
        share = error / (least - error) if error < least / 2 else np.inf
        return error + (share + gamma(2)) * self.factorizer.low_rank_size


def _pattern(matrix: Sparse) -> Sparse:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _embedded(matrix: Array) -> Reals:
    """Each entry a + bi becomes the block [a, −b; b, a]."""
    rows, columns = matrix.shape
    blocks = np.empty((rows, 2, columns, 2))
    blocks[:, 0, :, 0] = blocks[:, 1, :, 1] = matrix.real
    blocks[:, 1, :, 0], blocks[:, 0, :, 1] = matrix.imag, -matrix.imag
    return blocks.reshape(2 * rows, 2 * columns)


def _embedded_sparse(matrix: Sparse) -> Sparse:
    blocks = _embedded(matrix.data[:, None]).reshape(-1, 2, 2)
    size = 2 * matrix.shape[0]
    embedded = sparse.bsr_array((blocks, matrix.indices, matrix.indptr), (size, size)).tocsr()
    embedded.eliminate_zeros()
    return embedded
