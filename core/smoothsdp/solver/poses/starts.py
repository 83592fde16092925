"""Rotations to start from: least squares without the constraints, which is called chordal."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Sparse
from smoothsdp.solver.linalg.elimination import plan_for
from smoothsdp.solver.manifolds.blocks import block_diagonal, nearest_orthonormal
from smoothsdp.solver.poses.reduced import Reduced, gram, nearly_factored
from smoothsdp.solver.rounding.rotations import nearest_rotations, truncated

# A row that is held has this many times its own diagonal entry added, and so hardly moves.
_HELD = 1e12
# Unknowns that nothing determines are kept near their present value by this share.
_SLACK = 1e-13


def start_from(reduced: Reduced, given: Array | None) -> Array:
    """A point of the manifold. Blocks of the given Y that are 0, or all if none is, are found."""
    d, n = reduced.network.d, reduced.manifold.n
    blocks = (np.zeros((n, d)) if given is None else given).reshape(n // d, d, -1)
    is_known = np.asarray(blocks.any(axis=(1, 2)))
    if is_known.all():
        return nearest_orthonormal(blocks).reshape(n, -1)
    return _aligned(reduced, _chordal(reduced, blocks[:, :, :d], is_known))


def rounded(reduced: Reduced, blocks: Array) -> Array:
    """Rotations near the blocks of a Y of any rank."""
    parts = reduced.layout.by_turns.of_node[: len(blocks)]
    return _aligned(reduced, truncated(blocks, parts, is_special=True))


def _chordal(reduced: Reduced, blocks: Array, is_known: Array) -> Array:
    """From the measured rotations alone, with the known blocks held, or else a part's head."""
    parts, (frames, d, _) = reduced.layout.by_turns, blocks.shape
    is_unheld = np.bincount(parts.of_node[:frames], is_known, len(parts.heads)) == 0
    heads = parts.heads[is_unheld & (parts.heads < frames)]
    blocks, is_held = blocks.copy(), is_known.copy()
    blocks[heads], is_held[heads] = np.eye(d), True
    turns = reduced.turns[reduced.is_turn]
    matrix, held = gram(turns, reduced.weights[reduced.is_turn], turns), _HELD * is_held.repeat(d)
    factor = nearly_factored(reduced.layout.plan_with(d, 0), matrix, held)
    assert factor
    found = factor.solve((held * matrix.diagonal())[:, None] * blocks.reshape(-1, d))
    return nearest_rotations(np.where(is_held[:, None, None], blocks, found.reshape(blocks.shape)))


def _aligned(reduced: Reduced, blocks: Array) -> Array:
    """Turns the parts that only translations relate, as a GPS does a trajectory and the world.

    Each part is one unknown matrix. The largest in a component is held, and gives the others.
    """
    layout, (frames, d, _) = reduced.layout, blocks.shape
    _, firsts, part = np.unique(layout.by_turns.of_node[:frames], True, True)
    if len(firsts) == len(layout.anchors):
        return blocks.reshape(-1, d)
    by_size = np.argsort(-np.bincount(part), kind="stable")
    largest = np.unique(layout.components.of_node[firsts[by_size]], return_index=True)[1]
    is_held = np.isin(np.arange(len(firsts)), by_size[largest]).repeat(d)
    rows = ~reduced.is_turn
    turns = reduced.turns[rows] @ block_diagonal(blocks) @ _gathering(part, d)
    misfits = sparse.hstack([turns, reduced.moves[rows]], format="csr")
    matrix = gram(misfits, reduced.weights[rows], misfits)
    held = np.r_[np.where(is_held, _HELD, _SLACK), np.zeros(len(layout.free))]
    plan = plan_for(sparse.csr_array(abs(matrix) + abs(matrix).T), 2**62)
    factor = plan and nearly_factored(plan, matrix, held)
    assert factor
    pulls = held * matrix.diagonal() + (matrix.diagonal() == 0)
    present = np.r_[np.tile(np.eye(d), (len(firsts), 1)), np.zeros((len(layout.free), d))]
    found = factor.solve(pulls[:, None] * present)[: len(is_held)].reshape(-1, d, d)
    aligned: Array = blocks @ nearest_rotations(found)[part]
    return aligned.reshape(-1, d)


def _gathering(part: Indices, d: int) -> Sparse:
    """Gives each block the matrix of its part."""
    columns = (d * part[:, None] + np.arange(d)).ravel()
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))
