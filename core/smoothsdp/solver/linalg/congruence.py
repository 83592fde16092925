"""A matrix that is definite exactly if S + σI is, and on which Lanczos needs under half the steps.

Scale S + σI to a unit diagonal, and write that as M = K + Kᵀ − I with K lower triangular. Then
K⁻¹MK⁻ᵀ is congruent to M. This is the preconditioner of symmetric Gauss–Seidel. A product is
t + K⁻¹(v − t) for t = K⁻ᵀv, and so visits each entry of S only once (Eisenstat, 1981).
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from smoothsdp.arrays import Reals, aligned_empty
from smoothsdp.solver.kernels.factors.triangles import (
    COLUMNS,
    Triangle,
    split_triangles,
    substitute,
)
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.linalg.renumbering import by_colour, permute

_WORK_AN_ENTRY = 1.0
# A sum of so many terms has hardly a digit left.
_BEYOND_ALL = 1e15


class Congruence:
    """Of a real S. The rows go by colours, so that those of one colour are solved side by side."""

    def __init__(self, S: SparseCost, diagonal: Reals) -> None:
        """`diagonal` is that of S + σI, and is positive."""
        self.n, self.work = S.n, S.work
        order, sizes = by_colour(S.matrix, *S.breadth_first[:2])
        self._colours = list(pairwise(np.append(0, np.cumsum(sizes)).tolist()))
        matrix = permute(S.matrix, order)
        self._lower, self._upper = (_room(S.n, matrix.nnz + 1) for _ in range(2))
        arrays, scales = (matrix.indptr, matrix.indices, matrix.data), 1 / np.sqrt(diagonal[order])
        split_triangles(arrays, scales, self._lower, self._upper)
        self._spare = aligned_empty((S.n, COLUMNS))
        # For g ≥ ‖K⁻¹‖₂, the norm is below 2g². As ‖|K|‖₂ ≤ g too, the roundoff of a product is
        # below 4g⁴ times that of a sum.
        g = math.sqrt(
            self._growth(self._lower, self._colours)
            * self._growth(self._upper, self._colours[::-1])
        )
        self.norm_bound = 2 * g * g
        self.longest_sum = math.ceil(min(g * g * (S.longest_sum + 2), _BEYOND_ALL))

    def apply(self, V: Reals) -> Reals:
        T, rest = aligned_empty(V.shape), self._spare
        self._solve(self._upper, self._colours[::-1], V, T)
        threads.by_rows(np.subtract, V, T, rest)
        self._solve(self._lower, self._colours, rest, rest)
        threads.by_rows(np.add, T, rest, T)
        return T

    def _solve(
        self, triangle: Triangle, colours: list[tuple[int, int]], B: Reals, X: Reals
    ) -> None:
        def part(first: int, start: int, stop: int) -> None:
            substitute(triangle, first + start, first + stop, B, X)

        for first, last in colours:
            loads = triangle[0][first : last + 1]
            work = _WORK_AN_ENTRY * float(loads[-1] - loads[0] + last - first)
            threads.split(partial(part, first), last - first, work)

    def _growth(self, triangle: Triangle, colours: list[tuple[int, int]]) -> float:
        """The largest row sum of I + |L| + |L|² + …, which bounds those of K and of its inverse."""
        indptr, indices, data = triangle
        sums = self._spare
        sums[...] = 1.01  # The excess covers the roundoff.
        self._solve((indptr, indices, -abs(data[: indptr[-1]])), colours, sums, sums)
        return float(np.nan_to_num(sums.max(), nan=np.inf, posinf=np.inf))


def _room(rows: int, entries: int) -> Triangle:
    """About half of it is never touched, and so takes no memory."""
    return np.zeros(rows + 1, np.int32), np.zeros(entries, np.int32), np.empty(entries)
