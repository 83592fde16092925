"""The standard form of a problem in the user's units, evaluated without the solver's kernels."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, hermitian
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.base import Problem
from smoothsdp.solver.judge import measures
from smoothsdp.solver.judge.canonical import canonical
from smoothsdp.solver.judge.status import Precision
from smoothsdp.solver.manifolds.listed import Open

# What these checks' own roundoff can amount to, as a share of the size of the terms.
NOISE = 5e-14
# 𝒜*(μ) is summed in long doubles, so that huge multipliers that cancel can hide nothing.
_LONG_SHARE = float(np.finfo(np.longdouble).eps / np.finfo(float).eps)
# Below this size, products lose their digits.
_UNDERFLOW = 1e-300


def differs(field: str, claimed: float | None, found: float, noise: float) -> Iterator[str]:
    if claimed is None or not abs(claimed - found) <= noise + _UNDERFLOW:
        yield f"{field}: it is {found:.15g}, not {claimed}"


class Form:
    """All scales come from the problem, and none from a result."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tolerance = problem, problem.options.tolerance
        self.sdp = sdp = problem.relax()
        self.constraints, self.canonical = sdp.manifold.constraints(), canonical(sdp)
        self.C = LowRank(sdp.cost.explicit(), sdp.cost.factor, sdp.cost.weights)  # type: ignore[arg-type]
        self.rows = self.canonical.units.given_Y(np.ones((sdp.cost.n, 1)))[:, 0]
        """The canonical unit of each row of Y."""
        self.natural = self.rows * self.canonical.units.lengths

    def trace_bound(self) -> float:
        """What the constraints imply or, if nothing, the user's word. It may be infinite."""
        derived = self.canonical.units.given_trace(self.canonical.manifold.trace_bound)
        return derived if derived < np.inf else self.sdp.manifold.given_bound or np.inf

    def trace_bounds(self) -> Iterator[float]:
        """For a result that holds no proof of its own. Searches differ by length and units."""
        if isinstance(manifold := self.canonical.manifold, Open):
            yield self.canonical.units.given_trace(manifold.brief_bound.trace)
        yield self.trace_bound()
        yield self.sdp.manifold.trace_bound

    def precision(self, Y: Array) -> Precision:
        own, lengths, squares = self.canonical, np.linalg.norm(Y, axis=1) / self.rows, None
        if self.constraints.has_squares:
            values, b = self.constraint_values(Y)[0], self.constraints.b
            # A residual that the judge found just small enough may come out a little larger here.
            values = (b + (values - b) * (1 - 1e-3)) * own.units.constraints
            squares = measures.squares(own, values, lengths)
        return measures.precision(own, lengths, squares)

    def value(self, Y: Array) -> tuple[float, float]:
        """⟨C,YYᴴ⟩, and the size of the terms that cancel in it."""
        lengths = np.linalg.norm(Y, axis=1)
        return float(np.vdot(Y, self.C @ Y).real), float(lengths @ self.sdp.cost.row_terms(lengths))

    def squares(self, values: Reals, sizes: Reals) -> tuple[float, float]:
        """The cost's squares at these values of 𝒜(X), and their noise over NOISE."""
        given, soft = self.constraints, self.constraints.are_soft
        misses, weights = abs(values - given.b)[soft], 1 / (given.softness * soft)[soft]
        terms = (sizes + abs(given.b))[soft]
        return float(weights @ misses**2) / 2, float(weights @ ((misses + NOISE * terms) * terms))

    def dual_terms(self, multipliers: Reals) -> Reals:
        given = self.constraints
        return np.concatenate([given.b * multipliers, -given.softness * multipliers**2 / 2])

    def constraint_values(self, Y: Array) -> tuple[Reals, Reals]:
        """𝒜(YYᴴ), and the sizes of the terms that cancel in it."""
        given, A, lengths = self.constraints, self.constraints.entries, np.linalg.norm(Y, axis=1)
        X = sum(column[A.row] * column[A.col].conj() for column in Y.T)
        along = (abs(hermitian(given.factor) @ Y) ** 2).sum(axis=1)
        values = np.zeros(len(A.b), np.longdouble)
        np.add.at(values, A.owner, (A.data.conj() * X).real.astype(np.longdouble))
        np.add.at(values, given.owner, given.weights * along)
        sizes = np.bincount(A.owner, abs(A.data) * lengths[A.row] * lengths[A.col], len(A.b))
        of_terms = abs(given.weights) * (lengths @ abs(given.factor)) ** 2
        return values.astype(float), sizes + np.bincount(given.owner, of_terms, len(A.b)).astype(
            float
        )

    def slack(self, multipliers: Reals, *, with_cost: bool = True) -> tuple[LowRank, Reals]:
        """C − 𝒜*(μ), and for each row a size t such that its roundoff is within NOISE·diag(t)."""
        given, A, rows = self.constraints, self.constraints.entries, self.rows
        terms = A.data * multipliers.astype(np.longdouble)[A.owner]
        adjoint = sparse.csr_array((terms, (A.row, A.col)), (A.n, A.n)).astype(A.data.dtype)
        weights = given.weights * multipliers[given.owner]
        factor, weights = given.factor[:, weights != 0], weights[weights != 0]
        sizes = abs(adjoint) @ rows + abs(factor) @ (abs(weights) * (rows @ abs(factor)))
        sizes += _LONG_SHARE * given.row_terms(multipliers, rows)
        if not with_cost:
            return LowRank(-adjoint, factor, -weights), sizes / rows
        C, sizes = self.C, sizes + self.sdp.cost.row_terms(rows)
        S = LowRank(C.sparse - adjoint, np.hstack([C.factor, factor]), np.r_[C.weights, -weights])
        return S, sizes / rows
