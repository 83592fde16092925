"""The cut norm, by Grothendieck's inequality (Alon and Naor, 2006).

One more row and column make all row and column sums of B vanish. The largest |Σ A_ij| over a set
of rows and a set of columns is then ¼·max xᵀBy over signs.
"""

import math
from typing import Literal

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals, is_complex, magnitudes
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import Matrix
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import check_scale
from smoothsdp.problems.answers import NotFeasible, are_whole, require
from smoothsdp.problems.base import Example, Problem
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import long_gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

KRIVINE = 0.56
# Krivine's rounding factors a dense matrix of the size of X.
_MAX_KRIVINE_SIZE = 3000
_KRIVINE_DRAWS = 64


class CutNorm(Problem):
    """The submatrix with the largest absolute sum, with a bound that none exceeds."""

    main_input = "A"
    examples = (
        Example(
            "cut_norm",
            "The submatrix of rows 0 and 1 and columns 0 and 2 sums to 9",
            {"kind": "cut_norm", "A": [[3, -2, 1], [1, -1, 4], [-2, 2, -1]]},
        ),
    )

    kind: Literal["cut_norm"]
    A: Matrix

    def check(self, field: FieldReading) -> None:
        if is_complex(self.A):
            raise InvalidProblem("it is complex, but the cut norm is of real matrices", "A")
        check_scale(self.A, "A")

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(sum(self.A.shape) + 2))

    def relax(self) -> Sdp:
        A, (rows, columns) = sparse.csr_array(self.A), self.A.shape
        by_row, by_column = A @ np.ones(columns, np.longdouble), np.ones(rows, np.longdouble) @ A
        right, below, corner = -by_row[:, None], -by_column[None, :], by_row.sum().reshape(1, 1)
        blocks = [
            [sparse.csr_array(x.astype(float)) for x in row]
            for row in ((A, right), (below, corner))
        ]
        B = sparse.block_array(blocks, format="csr")
        cost = as_cost(
            sparse.csr_array(-sparse.block_array([[None, B], [B.T, None]], format="csr"))
        )
        error = long_gamma(rows + columns) * float(magnitudes(A).sum())
        return Sdp(cost, self.manifold(), factor=-1 / 8, error=error)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found = relaxed.to_signs(candidates=self._krivine(relaxed) if self._has_krivine else None)
        return self.answer_at(found.best), self.answer_at(found.before_polish)

    def answer_at(self, signs: Reals) -> Answer:
        x, y = np.split(signs, [self.A.shape[0] + 1])
        return Answer(rows=np.flatnonzero(x != x[-1]), columns=np.flatnonzero(y != y[-1]))

    @property
    def is_over_signs(self) -> bool:
        return True

    @property
    def _has_krivine(self) -> bool:
        return sum(self.A.shape) <= _MAX_KRIVINE_SIZE

    def _krivine(self, relaxed: Relaxed) -> Reals:
        """Gaussian vectors whose signs have E[x_iy_j] = (2c/π)·X_ij, for c = ln(1 + √2)."""
        X, split = math.asinh(1) * relaxed.Y @ relaxed.Y.T, self.A.shape[0] + 1
        covariance = np.sin(X)
        covariance[:split, :split] = np.sinh(X[:split, :split])
        covariance[split:, split:] = np.sinh(X[split:, split:])
        covariance.flat[:: len(X) + 1] += 1e-9 * len(X)  # It is semidefinite but for roundoff.
        return np.linalg.cholesky(covariance) @ relaxed.generator.standard_normal(
            (len(X), _KRIVINE_DRAWS)
        )

    @property
    def has_whole_values(self) -> bool:
        return are_whole(self.A)

    def evaluate(self, answer: Answer) -> float:
        if answer.rows is None or answer.columns is None:
            raise NotFeasible("the rows or the columns are missing")
        x, y = (
            np.isin(np.arange(size), chosen).astype(float)
            for size, chosen in zip(self.A.shape, (answer.rows, answer.columns), strict=True)
        )
        is_valid = x.sum() == len(answer.rows) and y.sum() == len(answer.columns)
        require(is_valid, "a row or column is out of range, or listed twice")
        return abs(float(x @ (self.A @ y.astype(np.longdouble))))

    def guarantee(self, sdp: Sdp) -> float | None:
        return KRIVINE if self._has_krivine else None
