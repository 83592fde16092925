"""The cost of a pose graph as a function of its rotations alone, and a point of it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, compact, diagonal_matrix, inner
from smoothsdp.solver.kernels.blocks import subtract_products
from smoothsdp.solver.linalg import cholesky, threads
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.linalg.elimination import Plan
from smoothsdp.solver.manifolds.blocks import FixedBlocks
from smoothsdp.solver.point import Point
from smoothsdp.solver.poses.layout import Layout
from smoothsdp.solver.poses.network import Misfits, Network

# A matrix that roundoff leaves singular gets these shares of its diagonal added, in turn.
_SPRINGS = (0.0, 4e-16, 4e-15, 1e-13, 1e-10, 1e-6, 1e-2)
# The positions are corrected so many times at most, and until that gains only this share.
_REFINEMENTS, _REFINED = 8, 1e-14


def factored(
    plan: Plan, matrix: Sparse, gives_up: Callable[[], bool] = lambda: False
) -> cholesky.Factor | None:
    with threads.for_blas(plan.flops / 30):
        return cholesky.factor(plan, compact(matrix), gives_up=gives_up)


def stiffened(matrix: Sparse, shares: Reals | float) -> Sparse:
    """With these shares of its diagonal added, and with 1 where that is 0."""
    sizes = abs(matrix.diagonal())
    return matrix + diagonal_matrix(shares * sizes + (sizes == 0))


def nearly_factored(
    plan: Plan,
    matrix: Sparse,
    held: Reals | float = 0.0,
    gives_up: Callable[[], bool] = lambda: False,
) -> cholesky.Factor | None:
    """The factor of a semidefinite matrix, with the shares `held` of its diagonal added.

    Where roundoff leaves it singular, a little more is. None if it gave up.
    """
    for spring in _SPRINGS:
        if (factor := factored(plan, stiffened(matrix, held + spring), gives_up)) or gives_up():
            return factor
    raise FloatingPointError("a matrix of the pose graph has entries that are not finite")


def gram(left: Sparse, weights: Array, right: Sparse) -> Sparse:
    """leftᵀ·diag(weights)·right, in the precision of the weights."""
    data = right.data * weights.repeat(np.diff(right.indptr))
    weighted = sparse.csr_array((data, right.indices, right.indptr), right.shape)
    product: Sparse = left.T.tocsr() @ weighted
    return product


class Reduced:
    """The cost is ⟨M[Y; T], [Y; T]⟩ for M = [own, couplingᵀ; coupling, laplacian].

    So the best T is −laplacian⁻¹·coupling·Y, and C is own − couplingᵀ·laplacian⁻¹·coupling.
    """

    def __init__(self, network: Network, misfits: Misfits | None = None) -> None:
        """`misfits` may be those of the same network under other weights."""
        self.network, self.layout, d = network, Layout(network), network.d
        self.misfits = misfits = misfits or Misfits.of(network)
        weights = np.c_[(network.weights,) * d + (network.translation_weights,)].ravel()
        self.rows = rows = np.flatnonzero(weights)
        """Those of the misfits that count."""
        self.weights, self.sizes = weights[rows], misfits.sizes[rows]
        self.turns, self.moves = misfits.turns[rows], misfits.moves[rows][:, self.layout.free]
        self.is_turn = rows % (d + 1) < d
        self.manifold = FixedBlocks(np.broadcast_to(np.eye(d), (network.frames, d, d)))
        self.own = SparseCost(gram(self.turns, self.weights, self.turns))
        self.coupling = gram(self.moves, self.weights, self.turns)
        self.laplacian = gram(self.moves, self.weights, self.moves)
        # Each is a view, but making one takes longer than a product on a small graph.
        self.turns_T, self._moves_T, self._coupling_T = self.turns.T, self.moves.T, self.coupling.T

    @cached_property
    def of_laplacian(self) -> cholesky.Factor:
        factor = nearly_factored(self.layout.plan_with(0, 1), self.laplacian)
        assert factor
        return factor

    def eliminated(self, U: Array) -> Array:
        """CU."""
        product = self.own.apply(U)
        product -= self._coupling_T @ self.of_laplacian.solve(self.coupling @ U)
        return product

    def fit(self, turned: Array) -> tuple[Array, Array]:
        """The best T for this turns·Y, and the misfits. Stiff edges take several corrections."""
        misfits, T = turned, np.zeros((len(self.layout.free), turned.shape[1]))
        for _ in range(_REFINEMENTS):
            forces = self.weights[:, None] * misfits
            pull = self._moves_T @ forces
            T -= (correction := self.of_laplacian.solve(pull))
            is_refined = inner(pull, correction) <= _REFINED * inner(forces, misfits)
            misfits = turned + self.moves @ T
            if is_refined:
                break
        return T, misfits


def bordered(corner: Sparse, below: Sparse, rest: Sparse) -> Sparse:
    """[corner, belowᵀ; below, rest]."""
    return sparse.block_array([[corner, below.T.tocsr()], [below, rest]], format="csr")


class Poses(Point):
    """Rotations Y, of any rank, with the best positions T. The value is summed from the misfits.

    Its `cost` has only the terms of C that do not pass through T.
    """

    def __init__(self, reduced: Reduced, Y: Array) -> None:
        self.reduced, self.cost, self.manifold, self.Y = reduced, reduced.own, reduced.manifold, Y
        self.T, misfits = reduced.fit(reduced.turns @ Y)
        forces = reduced.weights[:, None] * misfits
        self.value, product = inner(forces, misfits), reduced.turns_T @ forces
        self.multipliers = self.manifold.multipliers(Y, product)
        self.residual = self.manifold.project(Y, product)

    @property
    def size(self) -> float:
        return self.value

    @cached_property
    def row_curvature(self) -> Reals:
        return self.cost.diagonal()

    @cached_property
    def adjoint(self) -> Sparse:
        """𝒜*(μ)."""
        return self.manifold.adjoint(self.multipliers)

    @cached_property
    def _multiplier_blocks(self) -> Reals:
        d = self.manifold.least_rank
        blocks: Reals = self.adjoint.data.reshape(-1, d, d)
        return blocks

    def slack_times(self, U: Array) -> Array:
        product = self.reduced.eliminated(U)
        shape = self.blocks.shape[:2]
        subtract_products(
            self._multiplier_blocks, U.reshape(*shape, -1), product.reshape(*shape, -1)
        )
        return product

    def moved_to(self, Y: Array) -> "Poses":
        return Poses(self.reduced, Y)

    @property
    def blocks(self) -> Array:
        return self.Y.reshape(-1, self.manifold.least_rank, self.rank)

    def placed(self) -> tuple[Reals, Reals]:
        """At rank d, the matrix and the position of every node, with each anchor the identity."""
        network, layout = self.reduced.network, self.reduced.layout
        matrices = np.tile(np.eye(network.d), (network.nodes, 1, 1))
        matrices[: network.frames] = self.blocks.mT
        backs, positions = matrices[layout.components.head_of].mT, np.zeros(matrices.shape[:2])
        positions[layout.free] = self.reduced.misfits.unit * self.T
        matrices, positions = backs @ matrices, np.einsum("kij,kj->ki", backs, positions)
        matrices[layout.anchors] = np.eye(network.d)
        if network.has_world:
            positions[layout.by_moves.head_of == network.poses] += network.centre
            positions[network.poses] = 0
        matrices[network.fixed] = network.fixed_matrices
        positions[network.fixed] = network.fixed_translations
        return matrices, positions
