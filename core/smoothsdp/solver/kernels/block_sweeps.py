"""Momentum sweeps for blocks of d orthonormal rows.

A sweep replaces each block in turn by the polar factor of M = −(1+β)·G + β·sym(GYᴴ)·Y + δ‖G‖·Y,
where G = Σ_{j≠i} C_ij Y_j. With β = δ = 0 that is the best block given the others. The small δ
keeps in place what G leaves free.

The polar factor is (MMᴴ)^−½·M, and the roots of eight blocks are found at once, one in each lane.
A complex row y counts as the two real rows y and iy, so that all small matrices are real.
"""

import math

import numpy as np

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import (
    LANES,
    filled,
    load,
    multiply_add,
    store,
    times_i,
    total,
    zeros,
)
from smoothsdp.solver.kernels.rows import add_multiple, combine, dot, gather_either

DELTA = 1e-4
_MAX_ITERATIONS = 40
# The small matrices in the array `small`, whose shape is (_SMALL, size, size, LANES).
_GRAM, _ROOT, _NEXT_GRAM, _NEXT_ROOT, _STEP, _SMALL = range(6)
# What the array `notes` holds for each block.
_PULL, _TRACE, _ERROR, _NOTES = range(4)

_Scratch = tuple[Reals, Reals, Reals, Reals]


@inlined
def _dot_i(A: Reals, i: int, B: Reals, j: int) -> float:
    """⟨A[i], i·B[j]⟩."""
    width, partial = A.shape[1], zeros()
    for at in range(0, width, LANES):
        turned = times_i(load(B, j * width + at, width - at))
        partial = multiply_add(load(A, i * width + at, width - at), turned, partial)
    result: float = total(partial)
    return result


@inlined
def _aim(Y: Reals, first: int, d: int, r: int, momentum: float, scratch: _Scratch) -> None:
    """Form M for the block of Y from row `first` on, the r-th of its batch, and MMᴴ at trace 1."""
    G, M, small, notes = scratch
    own, is_complex, squares = r * d, small.shape[1] > d, 0.0
    for a in range(own, own + d):
        squares += dot(G, a, G, a)
    notes[_PULL, r] = math.sqrt(squares)
    for a in range(d):
        combine(0.0, M, own + a, -1 - momentum, G, own + a)
        combine(1.0, M, own + a, DELTA * notes[_PULL, r] + 1e-140, Y, first + a)
    for a in range(d):
        for b in range(d):
            real = momentum / 2 * dot(G, own + a, Y, first + b)
            imaginary = momentum / 2 * _dot_i(G, own + a, Y, first + b) if is_complex else 0.0
            add_multiple(M, own + a, real, imaginary, Y, first + b)
            add_multiple(M, own + b, real, -imaginary, Y, first + a)
    trace = 0.0
    for a in range(own, own + d):
        trace += dot(M, a, M, a)
    notes[_TRACE, r] = trace
    for a in range(d):
        for b in range(a + 1):
            real = dot(M, own + a, M, own + b) / trace
            small[_GRAM, a, b, r] = small[_GRAM, b, a, r] = real
            if is_complex:
                imaginary = _dot_i(M, own + a, M, own + b) / trace
                small[_GRAM, d + a, d + b, r] = small[_GRAM, d + b, d + a, r] = real
                small[_GRAM, a, d + b, r] = small[_GRAM, d + b, a, r] = imaginary
                small[_GRAM, b, d + a, r] = small[_GRAM, d + a, b, r] = -imaginary


@inlined
def _multiply(small: Reals, out: int, left: int, right: int) -> None:
    size = small.shape[1]
    for i in range(size):
        for j in range(size):
            entry = zeros()
            for k in range(size):
                a = load(small, ((left * size + i) * size + k) * LANES, LANES)
                b = load(small, ((right * size + k) * size + j) * LANES, LANES)
                entry = multiply_add(a, b, entry)
            store(small, ((out * size + i) * size + j) * LANES, LANES, entry)


@inlined
def _inverse_roots(small: Reals, notes: Reals, count: int) -> int:
    """Which small matrix ends as the Gram matrix to the power −½ (coupled Newton–Schulz)."""
    size = small.shape[1]
    gram, root, next_gram, next_root = _GRAM, _ROOT, _NEXT_GRAM, _NEXT_ROOT
    for i in range(size):
        for j in range(size):
            for r in range(LANES):
                small[root, i, j, r] = 1.0 if i == j else 0.0
                if r >= count:
                    small[gram, i, j, r] = small[root, i, j, r]
    for _ in range(_MAX_ITERATIONS):
        _multiply(small, _STEP, root, gram)
        errors = zeros()
        for i in range(size):
            for j in range(size):
                at = ((_STEP * size + i) * size + j) * LANES
                identity = filled(1.0 if i == j else 0.0)
                error = multiply_add(-1.0, load(small, at, LANES), identity)
                errors = multiply_add(error, error, errors)
                store(small, at, LANES, multiply_add(0.5, error, identity))
        store(notes, _ERROR * LANES, LANES, errors)
        _multiply(small, next_root, _STEP, root)
        if total(errors) < 1e-16:  # The step just taken has squared the error.
            return next_root
        _multiply(small, next_gram, gram, _STEP)
        gram, root, next_gram, next_root = next_gram, next_root, gram, root
    return root


@kernel
def _update(Y: Reals, first: int, count: int, d: int, momentum: float, scratch: _Scratch) -> float:
    """Update `count` blocks from row `first` on, whose sums are in G, and leave their moves there.

    Returns their motion, Σ ‖G‖·‖move‖². A block whose M is singular stays as it is.
    """
    G, M, small, notes = scratch
    for r in range(count):
        _aim(Y, first + r * d, d, r, momentum, scratch)
    root, is_complex, motion = _inverse_roots(small, notes, count), small.shape[1] > d, 0.0
    for r in range(count):
        scale, moves = 1 / math.sqrt(notes[_TRACE, r]), notes[_ERROR, r] < 1e-12
        for a in range(d):
            row = r * d + a
            combine(0.0, G, row, -1.0 if moves else 0.0, Y, first + row)
            for b in range(d if moves else 0):
                imaginary = scale * small[root, a, d + b, r] if is_complex else 0.0
                add_multiple(G, row, scale * small[root, a, b, r], imaginary, M, r * d + b)
            combine(1.0, Y, first + row, 1.0, G, row)
            motion += notes[_PULL, r] * dot(G, row, G, row)
    return motion


@kernel
def _scratch_for(d: int, parts: int, width: int) -> _Scratch:
    G, M = np.zeros((LANES * d, width)), np.zeros((LANES * d, width))
    return G, M, np.zeros((_SMALL, parts * d, parts * d, LANES)), np.zeros((_NOTES, LANES))


@kernel
def sweep_sparse_blocks(
    indptr: Indices,
    indices: Indices,
    data: Reals,
    batches: Indices,
    d: int,
    parts: int,
    Y: Reals,
    momentum: float,
    motion: Reals,
) -> None:
    """Sweep once for each entry of `motion`, and record there how far the blocks moved.

    C has no diagonal blocks, and no entry joins two of the rows batches[b]:batches[b+1], which make
    up at most eight blocks. `parts` is 2 if Y is complex, and otherwise 1.
    """
    scratch, is_complex = _scratch_for(d, parts, Y.shape[1]), len(data) > len(indices)
    for sweep in range(len(motion)):
        motion[sweep] = 0.0
        for b in range(len(batches) - 1):
            first, stop = batches[b], batches[b + 1]
            for i in range(first, stop):
                start, end = indptr[i], indptr[i + 1]
                gather_either(is_complex, indices, data, start, end, Y, scratch[0], i - first)
            motion[sweep] += _update(Y, first, (stop - first) // d, d, momentum, scratch)


@kernel
def sweep_block_batch(
    C: Reals,
    first: int,
    positions: Indices,
    d: int,
    parts: int,
    Y: Reals,
    sums: Reals,
    momentum: float,
) -> float:
    """As `spheres.sweep_batch`, for a dense C without diagonal blocks. It overwrites `sums`."""
    scratch, step, motion = _scratch_for(d, parts, Y.shape[1]), C.shape[1] // len(C), 0.0
    G = scratch[0]
    for r in range(0, len(sums), d):
        for a in range(d):  # The earlier rows of `sums` hold their moves by now.
            gather_either(step == 2, positions, C[first + r + a, step * first :], 0, r, sums, G, a)
            combine(1.0, G, a, 1.0, sums, r + a)
        motion += _update(Y, first + r, 1, d, momentum, scratch)
        for a in range(d):
            combine(0.0, sums, r + a, 1.0, G, a)
    return motion
