"""A fixed diagonal under *balances* vᴴXv = 0, as in the bisection of a graph.

No X meets a balance strictly, so its multiplier is infinite, and rounds of penalties only creep
there. But it also says that Xv = 0, and that has finite multipliers, which follow from the
diagonal's: they are those that take v out of S. So sweeps can run as they do without balances, on
a cost with a term of low rank that is renewed as they go.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, compact, diagonal_matrix, gaussian, hermitian
from smoothsdp.low_rank import LowRank
from smoothsdp.options import SolverOptions
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.judge.hearing import Hearing
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg.costs import Cost, LowRankCost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal, row_dots
from smoothsdp.solver.manifolds.general import GeneralEqualities
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.manifolds.product import Part
from smoothsdp.solver.point import Point
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution

# Any method is quick on fewer rows than the first number. Beyond the second, S is not formed for
# the proof, which then cannot bear multipliers as large as these.
_LEAST_ROWS, _MOST_ROWS = 50, 4000
# Each balance adds two columns to every update of a row. They must be this far from dependent.
_MOST_BALANCES, _INDEPENDENT = 8, 1e-2
# S gets this many times the length of a row of C as its eigenvalue along each v. Three times as
# much stalls the sweeps on a grid, and a third slows them on a planted partition.
_PENALTY = 1.5
# The multipliers are renewed after so many sweeps.
_STRETCH = 5
# 1 − momentum is this number over the sweeps so far, within the two limits.
_DAMPING_TIMES_SWEEPS, _MOST_DAMPING, _LEAST_DAMPING = 6.0, 0.3, 0.01
# Y is examined after so many sweeps, and then whenever they have grown by this factor.
_FIRST_LOOK, _GROWTH = 40, 1.15
# Y starts with at most so many columns, and gets more while its weakest has this share of the mean.
_FIRST_RANK, _IN_USE = 32, 0.1
# Shares of the shift that is aimed for: what the descent may leave, and the finite multipliers.
_FOR_DESCENT, _FOR_BALANCES = 0.4, 0.3
# The sweeps give up when so many times their number, and so many more, have not halved the error,
# or when so many proofs have failed.
_PATIENCE, _LEAST_PATIENCE, _MOST_PROOFS = 2, 300, 4


@dataclass(frozen=True)
class Balances:
    diagonal: Part
    basis: Array
    """Orthonormal columns, with the span of the vectors v."""
    owner: Indices
    multipliers: Reals
    """Theirs, which add at least the projection onto that span to S."""

    @classmethod
    def of(cls, sdp: Sdp) -> "Balances | None":
        """None unless all the constraints are a fixed diagonal and a few balances."""
        manifold, n = sdp.manifold, sdp.cost.n
        if not (_LEAST_ROWS <= n <= _MOST_ROWS and 0 < len(manifold.b) - n <= _MOST_BALANCES):
            return None
        manifold = manifold.as_partial if isinstance(manifold, GeneralEqualities) else manifold
        if not isinstance(manifold, Partial) or manifold.has_squares:
            return None
        part = manifold.parts[0]
        if not (isinstance(part.manifold, FixedDiagonal) and np.array_equal(part.rows, range(n))):
            return None
        given, rest = manifold.working, np.flatnonzero(~manifold.is_kept)
        is_term = manifold.is_kept[given.entries.owner].all()
        if not (is_term and np.array_equal(np.sort(given.owner), rest)):
            return None
        owner, lengths = given.owner, np.linalg.norm(given.factor, axis=0)
        is_balance = (given.b[owner] == 0) & (given.signs[owner] * given.weights <= 0)
        if not (is_balance & (given.term_sizes > 0)).all():
            return None
        basis, values, _ = np.linalg.svd(given.factor / lengths, full_matrices=False)
        if values[-1] < _INDEPENDENT:
            return None
        return cls(part, basis, owner, -1 / (given.weights * (lengths * values[-1]) ** 2))


def solve_balanced(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, balances: Balances
) -> Solution:
    return _Run(sdp, options, control, balances).solve(start)


def _spread(cost: Cost, generator: np.random.Generator) -> float:
    """About the root mean square of the lengths of the rows, without the diagonal."""
    probes = gaussian(generator, (cost.n, LANES), cost.dtype)
    product = cost.apply(probes) - cost.diagonal()[:, None] * probes
    return float(np.linalg.norm(product) / np.linalg.norm(probes)) or 1.0


class _Run:
    def __init__(
        self, sdp: Sdp, options: SolverOptions, control: Control, balances: Balances
    ) -> None:
        self._sdp, self._cost, self._balances = sdp, sdp.scaled_cost, balances
        self._hearing = Hearing(sdp, options, control, "warm_up")
        self._manifold, self._V = balances.diagonal.manifold, balances.basis
        self._generator = np.random.default_rng(options.seed)
        entries = sparse.csr_array(self._cost.explicit())
        self._diagonal = entries.diagonal().real
        self._entries = compact(entries - diagonal_matrix(self._diagonal))
        self._product = self._cost.apply(np.ascontiguousarray(self._V, self._manifold.dtype))
        self._penalty = _PENALTY * _spread(self._cost, self._generator)
        self._y, self._sweeps, self._proofs = self._cost.diagonal(), 0, 0
        self._enough = LANES * math.ceil(math.sqrt(2 * len(sdp.manifold.b)) / LANES)

    def solve(self, start: Iterate | None) -> Solution:
        solution = self._hearing.closed(self._descend(start), "lagrangian", 0)
        floor = solution.floors[0].model_copy(update={"sweeps": self._sweeps})
        return replace(solution, floors=[floor])

    def _descend(self, start: Iterate | None) -> Solution:
        manifold, rank = self._manifold, min(self._enough, _FIRST_RANK)
        Y: Array = (start.Y if start else np.zeros((manifold.n, 0))).astype(manifold.dtype)
        Y, record, halved_at = self._widened(Y, max(rank, Y.shape[1])), math.inf, 0
        while True:
            Y = self._swept(Y, max(_FIRST_LOOK, _GROWTH * self._sweeps))
            lowest, gap, allowed = self._examine(Y)
            if gap < record / 2:
                record, halved_at = gap, self._sweeps
            is_last = self._sweeps > _PATIENCE * halved_at + _LEAST_PATIENCE or self._is_late
            if gap <= _FOR_DESCENT * allowed or is_last:
                if solution := self._propose(Y, lowest, max(gap, allowed)):
                    return solution
                if is_last or self._proofs == _MOST_PROOFS:
                    return self._hearing.best()
            weights = np.linalg.eigvalsh(hermitian(Y) @ Y)
            if weights[0] > _IN_USE * weights.mean() and Y.shape[1] < self._enough:
                Y = self._widened(Y, Y.shape[1] + LANES)

    @property
    def _is_late(self) -> bool:
        return self._hearing.control.expired()

    def _widened(self, Y: Array, rank: int) -> Array:
        manifold = self._manifold
        columns = gaussian(self._generator, (manifold.n, rank - Y.shape[1]), manifold.dtype)
        columns *= np.sqrt(manifold.b)[:, None] * _IN_USE / math.sqrt(rank)
        return manifold.restore(np.hstack([Y, columns]))

    def _along(self) -> tuple[Array, Array]:
        """S·V for the diagonal's multipliers: its part outside the span of V, and that inside."""
        pull = self._product - self._y[:, None] * self._V
        inside = hermitian(self._V) @ pull
        return pull - self._V @ inside, inside

    def _swept(self, Y: Array, until: float) -> Array:
        cost, V = self._cost, self._V
        weights = np.r_[cost.weights, np.repeat([0.5, -0.5], V.shape[1])]
        while True:
            outside, inside = self._along()
            U = (self._penalty * V - V @ inside) / 2 - outside
            root = math.sqrt(float(np.linalg.norm(U))) or 1.0
            # These columns and weights add UVᴴ + VUᴴ.
            factor = np.hstack([cost.factor, U / root + V * root, U / root - V * root])
            augmented = LowRankCost(LowRank(self._entries, factor, weights))
            sweeper, self._sweeps = self._manifold.sweeper(augmented), self._sweeps + _STRETCH
            assert sweeper
            sweeper.start(Y)
            damping = min(max(_DAMPING_TIMES_SWEEPS / self._sweeps, _LEAST_DAMPING), _MOST_DAMPING)
            sweeper.sweep(1 - damping, _STRETCH)
            Y = sweeper.current()
            self._y = self._diagonal + row_dots(Y, augmented.apply(Y)) / self._manifold.b
            if self._sweeps >= until or self._is_late:
                return Y

    def _examine(self, Y: Array) -> tuple[float, float, float]:
        """About λmin(S) outside the span of V, the gap that this leaves, and the gap allowed."""
        hearing, V, point = self._hearing, self._V, Point(self._cost, self._manifold, Y)
        Q = np.ascontiguousarray(np.linalg.qr(np.hstack([V, Y]))[0][:, V.shape[1] :])
        product = self._cost.apply(Q) - self._y[:, None] * Q
        lowest = min(float(np.linalg.eigvalsh(hermitian(Q) @ product)[0]), 0.0)
        gap = abs(point.value - float(self._y @ self._manifold.b)) - lowest * point.trace
        residual = (product - V @ (hermitian(V) @ product)) @ (hermitian(Q) @ Y)
        relative_gap = gap and gap / (abs(point.value) + gap)
        hearing.control.on_iterate(Iterate(Y))
        hearing.report(point.rank, point.value, relative_gap, 2 * float(np.linalg.norm(residual)))
        return lowest, gap, hearing.judge.aims.gap(point)

    def _propose(self, Y: Array, lowest: float, gap: float) -> Solution | None:
        """With multipliers for the balances that are just large enough for this gap."""
        hearing, balances, (outside, inside) = self._hearing, self._balances, self._along()
        shift = _FOR_BALANCES * gap / self._manifold.trace_bound or 1.0
        size = float(np.linalg.norm(outside) ** 2 / shift + np.linalg.norm(inside))
        multipliers = np.zeros(len(self._sdp.manifold.b))
        multipliers[balances.diagonal.constraints] = self._y / balances.diagonal.scales
        multipliers[balances.owner] = size * balances.multipliers
        point = hearing.point(Y, multipliers)
        self._proofs += hearing.shortfall(point, lowest - shift) <= 1
        return hearing.propose(point, lowest - shift)
