"""Kernels for rows of fixed length: the geometry of X_ii = const, and its momentum sweeps.

A sweep replaces each row in turn by y ← radius·unit((1+β)·unit(−g) − β·unit(y)), where
g = Σ_{j≠i} C_ij y_j. With β = 0 that is the best row given the others; every β < 1 lowers the cost.
"""

import math

import numpy as np
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import LANES, load, multiply_add, scale, store, total, zeros
from smoothsdp.solver.kernels.rows import combine, dot, gather


@kernel
def row_dots(A: Reals, B: Reals, out: Reals) -> None:
    """out[i] ← ⟨A[i], B[i]⟩."""
    for i in range(len(A)):
        out[i] = dot(A, i, B, i)


@kernel
def project_rows(Y: Reals, squared_radii: Reals, U: Reals) -> None:
    """Remove from each row of U its part along that row of Y."""
    for i in range(len(Y)):
        combine(1.0, U, i, -dot(U, i, Y, i) / squared_radii[i], Y, i)


@inlined
def _relax(
    Y: Reals, first: int, count: int, radii: Reals, G: Reals, momentum: float, notes: Reals
) -> float:
    """Update `count` rows of Y from `first` on, whose sums g are the first rows of G.

    The three loops are apart so that the square roots and divisions of the middle one run side by
    side. Returns Σ ‖g‖·‖move‖²/radius, which is proportional to the fall of the cost but, unlike a
    difference of costs, stays accurate down to the last digits.
    """
    width = Y.shape[1]
    for r in range(count):
        squares = overlap = zeros()
        for at in range(0, width, LANES):
            g = load(G, r * width + at, width - at)
            squares = multiply_add(g, g, squares)
            overlap = multiply_add(g, load(Y, (first + r) * width + at, width - at), overlap)
        notes[0, r], notes[1, r] = total(squares), total(overlap)
    for r in range(count):
        radius, pull = radii[uint(first + r)], math.sqrt(notes[0, r])
        # The length of the combination follows from ⟨g, y⟩, with no second pass over the row.
        reach = pull * radius
        excess = 2 * momentum * (1 + momentum) * (reach + notes[1, r])
        inverse = 1 / math.sqrt(reach * (reach + excess))
        pulled = min(pull, reach) > 1e-140
        notes[0, r] = -(1 + momentum) * radius * radius * inverse if pulled else 0.0
        notes[1, r] = -momentum * reach * inverse if pulled else 1.0
        notes[2, r] = pull / radius
    motion = zeros()
    for r in range(count):
        towards, keep, moved = notes[0, r], notes[1, r], zeros()
        for at in range(0, width, LANES):
            offset, left = (first + r) * width + at, width - at
            old = load(Y, offset, left)
            new = multiply_add(towards, load(G, r * width + at, left), scale(keep, old))
            store(Y, offset, left, new)
            move = multiply_add(-1.0, old, new)
            moved = multiply_add(move, move, moved)
        motion = multiply_add(notes[2, r], moved, motion)
    result: float = total(motion)
    return result


@kernel
def sweep_sparse(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    batches: Indices,
    radii: Reals,
    Y: Reals,
    G: Reals,
    momentum: float,
    motion: Reals,
) -> None:
    """Sweep once for each entry of `motion`, and record there how far the rows moved.

    C has no diagonal, and no entry joins two rows of one batch, batches[b]:batches[b+1]. G is
    scratch space for a batch.
    """
    notes = np.empty((3, len(G)))
    for sweep in range(len(motion)):
        moved = 0.0
        for b in range(len(batches) - 1):
            first, count = batches[b], batches[b + 1] - batches[b]
            for r in range(count):
                start, stop = indptr[uint(first + r)], indptr[uint(first + r + 1)]
                gather(indices, data, start, stop, Y, G, r)
            moved += _relax(Y, first, count, radii, G, momentum, notes)
        motion[sweep] = moved


@kernel
def sweep_dense(C: Reals, radii: Reals, Y: Reals, G: Reals, momentum: float, motion: Reals) -> None:
    """The same for a dense C without a diagonal.

    BLAS forms the sums g for len(G) rows at once, and each is then corrected for the rows of its
    batch that have moved since.
    """
    notes, g, moves = np.empty((3, 1)), np.empty((1, Y.shape[1])), np.empty_like(G)
    positions = np.arange(len(G)).astype(np.int32)
    for sweep in range(len(motion)):
        moved = 0.0
        for first in range(0, len(Y), len(G)):
            count = min(len(G), len(Y) - first)
            np.dot(C[first : first + count], Y, G[:count])
            for r in range(count):
                gather(positions, C[first + r, first:], 0, r, moves, g, 0)
                combine(1.0, g, 0, 1.0, G, r)
                for k in range(Y.shape[1]):
                    moves[r, k] = Y[first + r, k]
                moved += _relax(Y, first + r, 1, radii, g, momentum, notes)
                combine(-1.0, moves, r, 1.0, Y, first + r)
        motion[sweep] = moved
