"""The sweeps of `kernels/spheres.py` in single precision, for a sparse real cost.

Each row of U has length 1, and is a whole number of pieces. A row moves along the direction of its
sum alone, so each row of C has been divided by its absolute sum, and no number can leave the range
of single precision. `weights` holds what was divided out.

The rows of a batch are summed in *groups* of four, whose entries are stored in turn and padded
with zeros to the longest. Those of the group that begins at row i begin at starts[i].
"""

import math

import numpy as np
from numpy import float32 as single
from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals, Singles
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import prefetch
from smoothsdp.solver.kernels.spheres import BATCH
from smoothsdp.solver.kernels.wide import WIDTH, get, put, put_totals, total, zeros

_GROUP = 4
# Where the numbers about each row of a batch lie in the array `notes`.
_SQUARE, _OVERLAP, _WEIGHT, _TOWARDS, _KEEP, _STIFFNESS, _NOTES = range(0, 7 * BATCH, BATCH)
# A sum whose square is below this is roundoff, and leaves its row where it is.
_NO_PULL = 1e-14
# Several units of roundoff.
_LENGTH_ERROR = 5e-7
# Beyond so many numbers (8 MB), rows are fetched early, by so many entries.
_CACHED_NUMBERS, _ENTRIES_AHEAD = 1 << 21, 40

_Sweep = tuple[Indices, Indices, Singles, Indices, Singles, Singles, Singles, Singles, float]


@inlined
def _gather(problem: _Sweep, i: int, stop: int, r: int, pieces: int, ahead: int) -> None:
    """Put the sums g of the group i:stop in G from row r on, and note ‖g‖² and ⟨g, u⟩."""
    starts, indices, data, _, _, U, G, notes, _ = problem
    first, last = starts[uint(i)], starts[uint(stop)]
    for at in range(pieces):
        a = b = c = d = zeros()
        for k in range(first, last, _GROUP):
            if ahead:
                coming = min(k + ahead, len(indices) - _GROUP)
                for lane in range(_GROUP):
                    prefetch(U, (indices[uint(coming + lane)] * pieces + at) * WIDTH)
            a = a + data[uint(k)] * get(U, indices[uint(k)] * pieces + at)
            b = b + data[uint(k + 1)] * get(U, indices[uint(k + 1)] * pieces + at)
            c = c + data[uint(k + 2)] * get(U, indices[uint(k + 2)] * pieces + at)
            d = d + data[uint(k + 3)] * get(U, indices[uint(k + 3)] * pieces + at)
        put(G, r * pieces + at, a)
        put(G, (r + 1) * pieces + at, b)
        put(G, (r + 2) * pieces + at, c)
        put(G, (r + 3) * pieces + at, d)
    _put_dots(notes, _SQUARE + r, G, r, G, r, r + _GROUP, pieces)
    if problem[-1]:
        _put_dots(notes, _OVERLAP + r, G, r, U, i, stop, pieces)


@inlined
def _put_dots(
    notes: Singles, place: int, G: Singles, r: int, U: Singles, i: int, stop: int, pieces: int
) -> None:
    """Note ⟨G[r + k], U[i + k]⟩ for a group. Its last row stands in for those that it lacks."""
    second, third, fourth = min(i + 1, stop - 1), min(i + 2, stop - 1), stop - 1
    a = b = c = d = zeros()
    for at in range(pieces):
        a = a + get(G, r * pieces + at) * get(U, i * pieces + at)
        b = b + get(G, (r + 1) * pieces + at) * get(U, second * pieces + at)
        c = c + get(G, (r + 2) * pieces + at) * get(U, third * pieces + at)
        d = d + get(G, (r + 3) * pieces + at) * get(U, fourth * pieces + at)
    put_totals(notes, place, a, b, c, d)


@inlined
def _weigh(notes: Singles, momentum: float) -> float:
    """Find the weights of g and u in each new row, and return Σ weight/‖g‖."""
    push, blur = single(1 + momentum), single(0)
    beta = push - single(1)
    for r in range(BATCH):
        pulled = notes[_SQUARE + r] > single(_NO_PULL)
        pull = math.sqrt(notes[_SQUARE + r]) if pulled else single(1)
        # ‖g‖ + ⟨g, u⟩ stands for an angle, but near 0 it is as much the error in the length of u.
        # Taken whole, it hands that error on from sweep to sweep. Taken by half, it cancels it.
        bend = pull + notes[_OVERLAP + r]
        bend -= single(0.5) * min(bend, single(_LENGTH_ERROR) * pull)
        excess = single(2) * beta * push * bend
        inverse = single(1) / math.sqrt(pull * (pull + excess))
        notes[_TOWARDS + r] = -push * inverse if pulled else single(0)
        notes[_KEEP + r] = -beta * pull * inverse if pulled else single(1)
        notes[_STIFFNESS + r] = pull * notes[_WEIGHT + r]
        blur += notes[_WEIGHT + r] / pull
    return float(blur)


@inlined
def _sweep_once(problem: _Sweep, pieces: int, ahead: int) -> tuple[float, float]:
    _, _, _, batches, weights, U, G, notes, momentum = problem
    motion = blur = 0.0
    for b in range(len(batches) - 1):
        first, count = batches[b], batches[b + 1] - batches[b]
        if count <= 0:
            continue
        for r in range(0, count, _GROUP):
            _gather(problem, first + r, first + min(r + _GROUP, count), r, pieces, ahead)
        for r in range(BATCH):
            notes[_WEIGHT + r] = weights[uint(first + r)] if r < count else single(0)
        blur += _weigh(notes, momentum)
        moved = zeros()
        for r in range(count):
            towards, keep, steps = notes[uint(_TOWARDS + r)], notes[uint(_KEEP + r)], zeros()
            for at in range(pieces):
                old = get(U, (first + r) * pieces + at)
                new = towards * get(G, r * pieces + at) + keep * old
                put(U, (first + r) * pieces + at, new)
                steps = steps + (new - old) * (new - old)
            moved = moved + notes[uint(_STIFFNESS + r)] * steps
        motion += total(moved)
    return motion, blur


@kernel
def sweep_singles(
    starts: Indices,
    indices: Indices,
    data: Singles,
    batches: Indices,
    weights: Singles,
    U: Singles,
    G: Singles,
    momentum: float,
    motion: Reals,
) -> None:
    """As `sweep_sparse`, but each row of `motion` gets a second number, the *blur*.

    That is the motion that an error of 1 in every sum would cause.
    """
    problem = starts, indices, data, batches, weights, U, G, np.zeros(_NOTES, single), momentum
    pieces = U.shape[1] // WIDTH
    ahead = 0 if U.size <= _CACHED_NUMBERS else _ENTRIES_AHEAD
    for sweep in range(len(motion)):
        if pieces == 1 and not ahead:
            found = _sweep_once(problem, 1, 0)
        elif pieces == 2 and not ahead:
            found = _sweep_once(problem, 2, 0)
        elif pieces == 2:
            found = _sweep_once(problem, 2, ahead)
        else:
            found = _sweep_once(problem, pieces, ahead)
        motion[sweep, 0], motion[sweep, 1] = found


@kernel
def lay_out(indptr: Indices, order: Indices, batches: Indices, starts: Indices) -> None:
    """Fill `starts` for these batches of the rows order[0], order[1], … of a CSR matrix."""
    for b in range(len(batches) - 1):
        for first in range(batches[b], batches[b + 1], _GROUP):
            stop, longest = min(first + _GROUP, batches[b + 1]), 0
            for i in range(first, stop):
                longest = max(longest, indptr[order[i] + 1] - indptr[order[i]])
            for i in range(first, stop):
                starts[i + 1] = starts[first] + _GROUP * longest * (i + 1 == stop)


@kernel
def fill_groups(
    matrix: tuple[Indices, Indices, Reals],
    radii: Reals,
    order: Indices,
    position: Indices,
    batches: Indices,
    groups: tuple[Indices, Indices, Singles],
    weights: Reals,
) -> None:
    """Store these batches in their groups. `radii` is in the matrix's order, or one for all."""
    (indptr, columns, entries), (starts, indices, data) = matrix, groups
    varies = len(radii) > 1
    for b in range(len(batches) - 1):
        for i in range(batches[b], batches[b + 1]):
            prefetch(indptr, order[min(i + 24, len(order) - 1)])
            near = order[min(i + 4, len(order) - 1)]
            for k in range(indptr[near], indptr[near + 1]):
                prefetch(position, columns[uint(k)])
            coming = indptr[order[min(i + 12, len(order) - 1)]]
            prefetch(columns, coming)
            prefetch(entries, coming)
            lane = (i - batches[b]) % _GROUP
            stop = min(i - lane + _GROUP, batches[b + 1])
            begin, end, size = indptr[order[i]], indptr[order[i] + 1], 0.0
            for k in range(begin, end):
                size += abs(entries[uint(k)]) * radii[uint(columns[uint(k)] * varies)]
            # A power of two leaves whole weights exact.
            unit = math.ldexp(1.0, math.frexp(size)[1])
            weights[i], at = unit * radii[order[i] * varies] * (size > 0), starts[i - lane] + lane
            for k in range(begin, end):
                j = uint(columns[uint(k)])
                indices[uint(at)] = position[j]
                data[uint(at)] = entries[uint(k)] * radii[j * uint(varies)] / unit
                at += _GROUP
            for k in range(at, starts[stop], _GROUP):
                indices[uint(k)] = i


@kernel
def to_singles(Y: Reals, radii: Reals, rows: Indices, U: Singles) -> None:
    """U[i] ← Y[rows[i]]/radii[i], padded with zeros."""
    for i in range(len(rows)):
        for k in range(0, Y.shape[1], WIDTH // 2):
            prefetch(Y, rows[uint(min(i + 8, len(rows) - 1))] * Y.shape[1] + k)
        source, inverse = uint(rows[i]), 1 / radii[i]
        for k in range(Y.shape[1]):
            U[i, k] = inverse * Y[source, k]
        U[i, Y.shape[1] :] = 0


@kernel
def to_doubles(U: Singles, radii: Reals, rows: Indices, Y: Reals) -> None:
    """Y[i] ← U[rows[i]], scaled to the length radii[rows[i]]."""
    for i in range(len(rows)):
        coming = rows[uint(min(i + 8, len(rows) - 1))]
        for k in range(0, U.shape[1], WIDTH):
            prefetch(U, coming * U.shape[1] + k)
        source, squared = uint(rows[i]), 0.0
        for k in range(Y.shape[1]):
            squared += np.float64(U[source, k]) ** 2
        factor = radii[source] / math.sqrt(squared)
        for k in range(Y.shape[1]):
            Y[i, k] = factor * U[source, k]
