"""The step from one floor of the staircase to the next."""

import math

import numpy as np

from smoothsdp.arrays import Array, Reals, with_columns
from smoothsdp.solver.descent.spectrum import Span
from smoothsdp.solver.linalg.threads import random_rows
from smoothsdp.solver.point import Point

# New columns begin with this share of the mean weight of those that Y has.
_NEW_WEIGHT = 0.1
# After so many halvings a step is below what double precision shows of the cost.
_HALVINGS = 40


def leap(span: Span, rank: int, vectors: Array, generator: np.random.Generator) -> Point:
    """Add columns along these eigenvectors, longer than a line search would make them.

    Sweeps shrink a column that is too long within tens of passes, but can take thousands to grow
    one that is too short. The noise reaches the directions that the eigenvectors missed.
    """
    point = span.point
    n, count = len(point.Y), rank - point.rank
    columns = random_rows(generator, (n, count), point.Y.dtype)
    columns[:, : vectors.shape[1]] += vectors[:, :count] * math.sqrt(n)
    columns *= math.sqrt(_NEW_WEIGHT * span.weights.mean() / n)
    point.lighten()
    columns = np.hstack([point.Y, columns])
    columns = point.manifold.restore(columns)
    return point.moved_to(columns)


def escape(span: Span, rank: int, values: Reals, vectors: Array) -> Point | None:
    """Lower the cost by filling spare and new columns of Y with low eigenvectors of S.

    A column t·v changes the cost by t²·vᵀSv + O(t⁴) (Lemma 7 of the paper), so a line search finds
    a fall whenever values[0] < 0. Returns None if double precision cannot show one.
    """
    point = span.point
    count = min(rank - span.used, len(values))
    values, steepest = values[:count], -values[0]
    # Vectors that are not negative yet get a seed, from which they can grow later.
    seeds = _NEW_WEIGHT / count * steepest / np.maximum(values, steepest)
    amplitudes = np.sqrt(np.maximum(-values / steepest, seeds))

    base = point.moved_to(with_columns(point.Y @ span.axes, rank))
    direction = np.zeros_like(base.Y)
    direction[:, rank - count :] = vectors[:, :count] * amplitudes
    direction *= np.where((direction.conj() * base.residual).real.sum(axis=0) > 0, -1, 1)
    direction = point.manifold.project(base.Y, direction)

    best, best_change = None, 0.0
    length = math.sqrt(span.weights.mean())
    for _ in range(_HALVINGS):
        candidate = point.manifold.retract(base.Y, length * direction)
        change = math.inf if candidate is None else base.change_to(candidate)
        if change < best_change:
            best, best_change = candidate, change
        elif best is not None:
            break
        length /= 2
    return None if best is None else point.moved_to(best)
