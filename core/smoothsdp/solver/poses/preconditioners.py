"""Preconditioners for a pose graph: sparse factors, with the positions as further unknowns."""

from itertools import combinations

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Sparse
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.preconditioners import Preconditioner, leveller
from smoothsdp.solver.linalg.cholesky import Factor
from smoothsdp.solver.linalg.elimination import Plan
from smoothsdp.solver.manifolds.blocks import nearest_orthonormal
from smoothsdp.solver.point import Point
from smoothsdp.solver.poses.reduced import (
    Poses,
    Reduced,
    bordered,
    factored,
    nearly_factored,
    stiffened,
)

# A factor on the tangents may have so many entries, which is 1.5 GB.
_MOST_ENTRIES = 190_000_000
# Above rank d it has to be made anew often, and so may take the work of only so many products.
_MOST_PRODUCTS = 200
# Nanoseconds for making a matrix, beyond what depends on its size.
_ASSEMBLY = 3e6
# The shares of its diagonal that a rotation's row gains: at least, and at most.
_LEAST_SHIFT, _LARGEST_SHIFT = 1e-13, 1e2
# Each try costs a factorization, and a preconditioner needs its shift only roughly.
_SHIFT_STEP = 30


class Preconditioning:
    """A factor of the Hessian on the tangents or, where that is too large, of M − 𝒜*(μ).

    The first knows that a rotation cannot stretch, which saves most of the products on long chains
    of poses. In each pose's own axes it changes little as the poses move, so one factor lasts.
    """

    def __init__(self, reduced: Reduced, rank: int, control: Control) -> None:
        self._reduced, self._control, d = reduced, control, reduced.network.d
        self._count = d * rank - d * (d + 1) // 2
        plain, plan = reduced.layout.plan_of_whole, reduced.layout.plan_with(self._count, rank)
        is_quick = rank == d or plan.work <= _MOST_PRODUCTS * _product_work(plain)
        self.is_on_tangents = is_quick and plan.entries <= _MOST_ENTRIES
        self._plan = plan if self.is_on_tangents else plain
        self._factor: Factor | None = None
        self._latest: tuple[Poses, Preconditioner] | None = None
        self._shift, self._normals = _LEAST_SHIFT, np.zeros(0)
        self.work = self._due = 0.0
        """A new factor is due when the inner solves have cost as much as the last."""
        self.changes = 0

    def note(self, products: int, point: Point) -> None:
        self.work += products * _product_work(self._plan)

    def release(self) -> None:
        """Frees a large factor, which a proof's would otherwise lie beside."""
        if self._plan.entries > _MOST_ENTRIES / 4:
            self._factor = self._latest = None

    def at(self, point: Point) -> Preconditioner:
        """The gradient is asked for several times at a point, and solved for only once."""
        assert isinstance(point, Poses)
        if not self._latest or self._latest[0] is not point:
            self._latest = None  # It may hold a factor that is about to be replaced.
            precondition, gradient = self._new_at(point), point.gradient()
            step = precondition(gradient)
            self._latest = point, lambda U: step if np.array_equal(U, gradient) else precondition(U)
        return self._latest[1]

    def _new_at(self, point: Poses) -> Preconditioner:
        tangents = self._tangents(point) if self.is_on_tangents else None
        if not self._factor or self.work > self._due:
            self._factor, self._due = (
                None,
                self.work + 2 * self._plan.work + _ASSEMBLY,
            )  # This frees memory.
            self._factor = self._factor_at(point, tangents)
        if not (factor := self._factor):  # The time is up.
            return np.zeros_like
        level, project = leveller(point.Y), point.manifold.project
        if tangents is None:
            return lambda U: level(project(point.Y, solve_for_first(factor, level(0.5 * U))))
        flat = tangents.reshape(len(tangents), self._count, -1)

        def precondition(U: Array) -> Array:
            along = np.einsum("kai,ki->ka", flat, U.reshape(len(flat), -1))
            step = solve_for_first(factor, 0.5 * along.reshape(-1, 1)).reshape(along.shape)
            turned: Array = np.einsum("kai,ka->ki", flat, step)
            return turned.reshape(U.shape)

        return precondition

    def _factor_at(self, point: Poses, tangents: Array | None) -> Factor | None:
        """With about the least shift that makes it definite.

        At rank d the Gauss–Newton matrix, which leaves the multipliers out, needs none. It stands
        in at the start, and wherever the Hessian is not definite.
        """
        reduced, gives_up, d = self._reduced, self._control.expired, point.reduced.network.d
        each = d if tangents is None else self._count
        is_turn, held = np.zeros((2, len(self._plan.order)))
        is_turn[: each * reduced.network.frames] = 1
        if tangents is not None:
            held[each * reduced.layout.anchors[:, None] + np.arange(each)] = 1
        has_stand_in = point.rank == d and (tangents is not None or not self.work)
        if self.work or not has_stand_in:
            matrix = self._matrix(reduced.own.matrix - point.adjoint, tangents)
            self._shift = max(self._shift / _SHIFT_STEP**2, _LEAST_SHIFT)
            while not gives_up():
                if factor := factored(
                    self._plan, stiffened(matrix, held + self._shift * is_turn), gives_up
                ):
                    return factor
                self._due += self._plan.work
                if has_stand_in or self._shift > _LARGEST_SHIFT:
                    break
                self._shift *= _SHIFT_STEP
        matrix = self._matrix(reduced.own.matrix, tangents)
        return nearly_factored(self._plan, matrix, held + _LEAST_SHIFT * is_turn, gives_up)

    def _tangents(self, point: Poses) -> Array:
        """For each block, the directions in which it can turn: within its span, and out of it."""
        blocks, (frames, d, rank) = point.blocks, point.blocks.shape
        halves = np.array([np.outer(*np.eye(d)[[a, b]]) for a, b in combinations(range(d), 2)])
        within: Array = ((halves - halves.mT).reshape(-1, d) @ blocks).reshape(frames, -1, d, rank)
        if rank == d:
            return within
        # The axes outside a block follow it, so that a factor stays good.
        if len(self._normals):
            self._normals = nearest_orthonormal(self._normals - self._normals @ blocks.mT @ blocks)
        else:
            self._normals = np.linalg.qr(blocks.mT, "complete")[0][:, :, d:].mT
        outward = np.einsum("ar,kbc->kabrc", np.eye(d), self._normals).reshape(frames, -1, d, rank)
        return np.concatenate([within, outward], axis=1)

    def _matrix(self, corner: Sparse, tangents: Array | None) -> Sparse:
        """M with this first block; on the span of any tangents, and of the entries of T."""
        reduced = self._reduced
        if tangents is None:
            return bordered(corner, reduced.coupling, reduced.laplacian)
        frames, count, d, rank = tangents.shape
        by_row = tangents.transpose(0, 2, 3, 1).reshape(frames, d, rank * count)
        own, coupling = corner.tobsr((d, d)), reduced.coupling.tobsr((1, d))
        left = tangents.reshape(-1, count, d * rank).repeat(np.diff(own.indptr), axis=0)
        turns = left @ (own.data @ by_row[own.indices]).reshape(-1, d * rank, count)
        mixed = (coupling.data @ by_row[coupling.indices]).reshape(-1, rank, count)
        moves = reduced.laplacian.data[:, None, None] * np.eye(rank)
        sizes = count * frames, rank * len(reduced.layout.free)
        parts = [
            sparse.bsr_array((blocks, like.indices, like.indptr), (sizes[a], sizes[b])).tocsr()
            for blocks, like, a, b in [
                (turns, own, 0, 0), (mixed, coupling, 1, 0), (moves, reduced.laplacian, 1, 1)
            ]
        ]  # fmt: skip
        return bordered(*parts)


def _product_work(plan: Plan) -> float:
    """Nanoseconds for one step of an inner solve, roughly."""
    return 2 * plan.entries + 100 * len(plan.order) + 1e5


def solve_for_first(factor: Factor, B: Array) -> Array:
    """Solves with the Schur complement of the positions' block."""
    padded = np.zeros((len(factor.signs), B.shape[1]))
    padded[: len(B)] = B
    return factor.solve(padded)[: len(B)]
