"""Kernels for rows of fixed length: the geometry of X_ii = const, and its momentum sweeps.

A sweep replaces each row in turn by y ← radius·unit((1+β)·unit(−g) − β·unit(y)), where
g = Σ_{j≠i} C_ij y_j. With β = 0 that is the best row given the others; every β < 1 lowers the cost.
Complex arrays arrive as their real views, so that complex data is twice as long as its indices.
"""

import math

import numpy as np
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import LANES, load, multiply_add, scale, store, total, zeros
from smoothsdp.solver.kernels.rows import (
    add_multiple,
    combine,
    dot,
    gather,
    gather_complex,
    gather_either,
    lead_for,
)

BATCH = 32
# Where the numbers about each row of a batch lie in the array `notes`.
_SQUARE, _OVERLAP, _RADIUS, _TOWARDS, _KEEP, _STIFFNESS, _NOTES = range(0, 7 * BATCH, BATCH)

_Sweep = tuple[Indices, Indices, Reals, Indices, Reals, Reals, Reals, Reals, float]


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


@kernel
def subtract_rows(weights: Reals, A: Reals, U: Reals) -> None:
    """U ← U − diag(weights)·A."""
    for i in range(len(U)):
        combine(1.0, U, i, -weights[i], A, i)


@kernel
def normalise_rows(radii: Reals, Y: Reals) -> None:
    """Scale each row to its radius. A row that has vanished is put on the first axis."""
    for i in range(len(Y)):
        squared = dot(Y, i, Y, i)
        if squared < 1e-300:
            Y[i, 0] = squared = 1.0
        combine(radii[i] / math.sqrt(squared), Y, i, 0.0, Y, i)


@inlined
def _note(Y: Reals, i: int, radii: Reals, G: Reals, r: int, width: int, notes: Reals) -> None:
    """Note what the update of row i needs to know of its sum g, which is G[r]."""
    squares = overlap = zeros()
    for at in range(0, width, LANES):
        g = load(G, r * width + at, width - at)
        squares = multiply_add(g, g, squares)
        overlap = multiply_add(g, load(Y, i * width + at, width - at), overlap)
    notes[uint(_SQUARE + r)], notes[uint(_OVERLAP + r)] = total(squares), total(overlap)
    notes[uint(_RADIUS + r)] = radii[uint(i)]


@inlined
def _weigh(notes: Reals, count: int, momentum: float) -> None:
    """Find the weights of g and y in each new row. The roots and divisions run side by side."""
    for r in range(count):
        radius, pull = notes[_RADIUS + r], math.sqrt(notes[_SQUARE + r])
        # The length of the combination follows from ⟨g, y⟩, with no second pass over the row.
        reach = pull * radius
        excess = 2 * momentum * (1 + momentum) * (reach + notes[_OVERLAP + r])
        inverse = 1 / math.sqrt(reach * (reach + excess))
        pulled = min(pull, reach) > 1e-140
        notes[_TOWARDS + r] = -(1 + momentum) * radius * radius * inverse if pulled else 0.0
        notes[_KEEP + r] = -momentum * reach * inverse if pulled else 1.0
        notes[_STIFFNESS + r] = pull / radius


@inlined
def _move(Y: Reals, first: int, count: int, G: Reals, width: int, notes: Reals) -> float:
    """Update `count` rows of Y from `first` on, and return their *motion*, Σ ‖g‖·‖move‖²/radius.

    That is proportional to the fall of the cost but, unlike a difference of costs, stays accurate
    down to the last digits.
    """
    motion = zeros()
    for r in range(count):
        towards, keep, moved = notes[_TOWARDS + r], notes[_KEEP + r], zeros()
        for at in range(0, width, LANES):
            offset, left = (first + r) * width + at, width - at
            old = load(Y, offset, left)
            new = multiply_add(towards, load(G, r * width + at, left), scale(keep, old))
            store(Y, offset, left, new)
            move = multiply_add(-1.0, old, new)
            moved = multiply_add(move, move, moved)
        motion = multiply_add(notes[_STIFFNESS + r], moved, motion)
    result: float = total(motion)
    return result


@inlined
def _update_one(
    Y: Reals, i: int, radii: Reals, G: Reals, momentum: float, notes: Reals, moves: Reals, r: int
) -> float:
    """Update row i, whose sum is G[0], and leave its move in moves[r]."""
    width = Y.shape[1]
    for at in range(0, width, LANES):
        store(moves, r * width + at, width - at, load(Y, i * width + at, width - at))
    _note(Y, i, radii, G, 0, width, notes)
    _weigh(notes, 1, momentum)
    moved = _move(Y, i, 1, G, width, notes)
    combine(-1.0, moves, r, 1.0, Y, i)
    return moved


@inlined
def _sweep_once(problem: _Sweep, is_complex: bool, width: int, ahead: int) -> float:
    indptr, indices, data, batches, radii, Y, G, notes, momentum = problem
    moved = 0.0
    for b in range(len(batches) - 1):
        first, count = batches[b], batches[b + 1] - batches[b]
        for r in range(count):
            start, stop = indptr[uint(first + r)], indptr[uint(first + r + 1)]
            if is_complex:
                gather_complex(indices, data, start, stop, Y, G, r, ahead)
            else:
                gather(indices, data, start, stop, Y, G, r, width, ahead)
            _note(Y, first + r, radii, G, r, width, notes)
        _weigh(notes, BATCH, momentum)
        moved += _move(Y, first, count, G, width, notes)
    return moved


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
    scratch space for a batch. The usual widths each get code of their own.
    """
    problem = indptr, indices, data, batches, radii, Y, G, np.ones(_NOTES), momentum
    width, ahead = Y.shape[1], lead_for(Y)
    for sweep in range(len(motion)):
        if len(data) > len(indices):
            motion[sweep] = _sweep_once(problem, True, width, ahead)
        elif width == 16 and not ahead:
            motion[sweep] = _sweep_once(problem, False, 16, 0)
        elif width == 32:
            motion[sweep] = _sweep_once(problem, False, 32, ahead)
        else:
            motion[sweep] = _sweep_once(problem, False, width, ahead)


@kernel
def sweep_batch(
    C: Reals, first: int, positions: Indices, radii: Reals, Y: Reals, G: Reals, momentum: float
) -> float:
    """Update len(G) rows from `first` on, for a dense C without a diagonal; return their motion.

    G holds their sums g, from BLAS. Each is corrected for the rows of the batch that have moved
    since. `positions` is 0, 1, 2, ….
    """
    notes, g, moves = np.ones(_NOTES), np.empty((1, Y.shape[1])), np.empty_like(G)
    parts, moved = C.shape[1] // len(C), 0.0
    for r in range(len(G)):
        gather_either(parts == 2, positions, C[first + r, parts * first :], 0, r, moves, g, 0)
        combine(1.0, g, 0, 1.0, G, r)
        moved += _update_one(Y, first + r, radii, g, momentum, notes, moves, r)
    return moved


@kernel
def sweep_low_rank(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    factor: Reals,
    weights: Reals,
    own: Reals,
    positions: Indices,
    radii: Reals,
    Y: Reals,
    along: Reals,
    momentum: float,
) -> float:
    """Sweep once for C = sparse + U·diag(weights)·Uᴴ, and return the motion.

    The sparse part has no diagonal, and `own` is that of the other. `along` is kept equal to
    diag(weights)·UᴴY. `positions` is 0, 1, 2, ….
    """
    notes, G, move = np.ones(_NOTES), np.empty((2, Y.shape[1])), np.empty((1, Y.shape[1]))
    count, moved = len(weights), 0.0
    parts = factor.shape[1] // count
    for i in range(len(Y)):
        gather_either(len(data) > len(indices), indices, data, indptr[i], indptr[i + 1], Y, G, 0)
        gather_either(parts == 2, positions, factor[i], 0, count, along, G, 1)
        combine(1.0, G, 0, 1.0, G, 1)
        combine(1.0, G, 0, -own[i], Y, i)
        moved += _update_one(Y, i, radii, G, momentum, notes, move, 0)
        for c in range(count):
            imaginary = -weights[c] * factor[i, 2 * c + 1] if parts == 2 else 0.0
            add_multiple(along, c, weights[c] * factor[i, parts * c], imaginary, move, 0)
    return moved
