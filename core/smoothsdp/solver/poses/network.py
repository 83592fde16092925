"""A pose graph as arrays, and its cost as a weighted sum of squares of linear misfits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, Sparse, power_of_two
from smoothsdp.solver.judge.status import RESOLUTION, Precision


@dataclass(frozen=True)
class Network:
    """The nodes are the poses, then the world if anything is measured from it, then the landmarks.

    An edge from i to j costs κ‖R_j − R_i·matrix‖² + τ‖t_j + R_j·offset − t_i − R_i·translation‖².
    """

    poses: int
    has_world: bool
    landmarks: int
    first: Indices
    second: Indices
    matrices: Reals
    translations: Reals
    offsets: Reals
    weights: Reals
    """κ, which is 0 on an edge to a landmark."""
    translation_weights: Reals
    """τ."""
    fixed: Indices
    """The nodes that have these matrices and translations in the world."""
    fixed_matrices: Reals
    fixed_translations: Reals

    @property
    def d(self) -> int:
        return int(self.matrices.shape[1])

    @property
    def frames(self) -> int:
        """The nodes that have a rotation, and so a block of Y."""
        return self.poses + self.has_world

    @property
    def nodes(self) -> int:
        return self.frames + self.landmarks

    @cached_property
    def is_from_world(self) -> Array:
        is_from_world: Array = (self.first == self.poses) & self.has_world
        return is_from_world

    @cached_property
    def ends(self) -> Indices:
        """The two nodes of each edge, with the world in the place of one that is fixed."""
        places = np.arange(self.nodes)
        places[self.fixed] = self.poses
        return places[np.c_[self.first, self.second]]

    @cached_property
    def centre(self) -> Reals:
        """A place among the positions that the world gives, which may be far from its origin."""
        is_used = self.is_from_world & (self.translation_weights > 0)
        given = np.r_[self.translations[is_used], self.fixed_translations]
        return np.median(given, axis=0) if len(given) else np.zeros(self.d)

    def weighted(self, shares: Array) -> "Network":
        """With the weights of each edge multiplied by its share."""
        weights, others = shares * self.weights, shares * self.translation_weights
        return replace(self, weights=weights, translation_weights=others)

    def costs(self, matrices: Reals, positions: Reals) -> Reals:
        """That of each edge, for a matrix and a position of every node."""
        starts, ends = matrices[self.first], matrices[self.second]
        turns = ends - starts @ self.matrices
        # The world gives a position outright, and this order keeps the digits of a large one.
        moves = positions[self.second] - positions[self.first] - _turned(starts, self.translations)
        moves += _turned(ends, self.offsets)
        of_turns = self.weights * np.einsum("kij,kij->k", turns, turns)
        costs: Reals = of_turns + self.translation_weights * np.einsum("ki,ki->k", moves, moves)
        return costs

    @cached_property
    def reaches(self) -> Reals:
        """The squared length of each edge. Where the world's origin lies does not count."""
        lengths = np.where(self.is_from_world, 0.0, (self.translations**2).sum(axis=1))
        reaches: Reals = lengths + (self.offsets**2).sum(axis=1)
        return reaches

    @cached_property
    def precision(self) -> Precision:
        """The terms of the cost are those of its squares, multiplied out."""
        terms = np.r_[4 * self.d * self.weights, 4 * self.translation_weights * self.reaches]
        small = float(np.quantile(terms[terms > 0], 0.25)) / (4 * self.d) if terms.any() else 0.0
        return Precision(RESOLUTION * float(terms.sum()), float(terms.sum()), small)


def _turned(matrices: Reals, vectors: Reals) -> Reals:
    turned: Reals = np.einsum("kij,kj->ki", matrices, vectors)
    return turned


@dataclass(frozen=True)
class Misfits:
    """turns·Y + moves·T has d + 1 rows for each edge: those of its rotation, then its translation.

    T holds the positions from the network's centre, in this unit of length.
    """

    turns: Sparse
    moves: Sparse
    unit: float
    sizes: Reals
    """For each row, the sum of the terms that its entries in `turns` were computed from."""

    @classmethod
    def of(cls, network: Network) -> "Misfits":
        d, count, weights = network.d, len(network.first), network.translation_weights
        translations = network.translations - network.is_from_world[:, None] * network.centre
        before, after = (
            _motions(network.matrices, translations),
            _motions(np.eye(d), network.offsets),
        )
        blocks = np.stack([-before, after], axis=1).reshape(-1, d + 1, d + 1)
        ends = np.c_[network.first, network.second].ravel()
        # Here every node has d + 1 columns, as if it were a pose and none were fixed.
        whole = _from_blocks(blocks, ends, 2 * np.arange(count + 1), network.nodes)
        held = _substitution(network)
        columns = np.arange(held.shape[1]).reshape(-1, d + 1)
        to_turns, to_moves = held[:, columns[: network.frames, :d].ravel()], held[:, columns[:, d]]
        unit = float(power_of_two(np.sqrt(weights @ network.reaches / (weights.sum() or 1))))
        sizes = abs(whole) @ (abs(to_turns) @ np.ones(network.frames * d))
        return cls(whole @ to_turns, unit * (whole @ to_moves), unit, sizes)


def _motions(matrices: Reals, translations: Reals) -> Reals:
    """What takes a pose's rows [Rᵀ; tᵀ] to those of the pose that this motion leads to."""
    count, d = translations.shape
    motions = np.zeros((count, d + 1, d + 1))
    motions[:, :d, :d], motions[:, d, :d], motions[:, d, d] = matrices.mT, translations, 1
    return motions


def _substitution(network: Network) -> Sparse:
    """Gives the rows of each fixed node from those of the world, and leaves the others."""
    blocks, sources = (
        np.tile(np.eye(network.d + 1), (network.nodes, 1, 1)),
        np.arange(network.nodes),
    )
    translations = network.fixed_translations - network.centre
    blocks[network.fixed] = _motions(network.fixed_matrices, translations)
    sources[network.fixed] = network.poses
    return _from_blocks(blocks, sources, np.arange(network.nodes + 1), network.nodes)


def _from_blocks(blocks: Reals, indices: Indices, indptr: Indices, nodes: int) -> Sparse:
    side = blocks.shape[1]
    parts = blocks, indices.astype(np.int32), indptr.astype(np.int32)
    matrix = sparse.bsr_array(parts, (side * (len(indptr) - 1), side * nodes)).tocsr()
    matrix.eliminate_zeros()
    return matrix
