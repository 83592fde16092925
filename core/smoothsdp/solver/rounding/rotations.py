"""From the blocks of a Y of any rank to orthogonal matrices, or to rotations."""

import numpy as np

from smoothsdp.arrays import Array, Indices, hermitian
from smoothsdp.solver.manifolds.blocks import nearest_orthonormal


def nearest_rotations(matrices: Array) -> Array:
    nearest = nearest_orthonormal(matrices)
    if (is_reflection := np.linalg.det(nearest) < 0).any():
        left, _, right = np.linalg.svd(matrices[is_reflection])
        left[:, :, -1] *= np.linalg.det(left @ right).round()[:, None]
        nearest[is_reflection] = left @ right
    return nearest


def truncated(blocks: Array, component: Indices, *, is_special: bool) -> Array:
    """Each component on its own d leading axes. If special, turned so that most are rotations."""
    _, d, rank = blocks.shape
    grams = np.zeros((component.max() + 1, rank, rank), blocks.dtype)
    for row in range(rank):
        np.add.at(grams[:, row], component, (hermitian(blocks[..., row, None]) @ blocks)[:, 0])
    square = blocks @ np.linalg.eigh(grams)[1][:, :, -d:][component]
    if not is_special:
        return nearest_orthonormal(square)
    votes = np.bincount(component, np.sign(np.linalg.det(square)))
    square[votes[component] < 0, :, -1] *= -1
    return nearest_rotations(square)
