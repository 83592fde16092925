"""Minimises the augmented Lagrangian of one node by L-BFGS, with a preconditioner.

Within the span of Y only the penalty is stiff, by the weights of the two axes that a step mixes.
Plain steps would take very long to grow or shrink a weak axis, and until they have, the slack
matrix has negative eigenvalues that prevent a proof. So the preconditioner treats the span apart.
"""

import numpy as np
from numpy import float32

from smoothsdp.arrays import Array
from smoothsdp.solver.kernels.jit import kernel
from smoothsdp.solver.kernels.search.lagrangian import Cuts, Form, evaluate, product
from smoothsdp.solver.kernels.wide import WIDTH, get, put, total, zeros

# Beside the history of steps, `descend` needs so many arrays.
SCRATCH = 6
# A step that raises the value is shortened by this factor, so many times at most.
_SHORTER, _TRIES = 0.3, 5

Stiffness = tuple[Array, Array, float, float]
"""That of each row; the weight of each axis of Y; the penalty's for a unit of weight; the least."""


@kernel
def _update(D: Array, factor: float, added: Array, following: Array, rows: int) -> float:
    """Adds a multiple of an array to D. Returns D's product with the first rows of another."""
    terms, pieces = zeros(), D.shape[1] // WIDTH
    for at in range(rows * pieces):
        piece = get(D, at) + factor * get(added, at)
        put(D, at, piece)
        terms = terms + piece * get(following, at)
    for at in range(rows * pieces, len(D) * pieces):
        put(D, at, get(D, at) + factor * get(added, at))
    return total(terms)


@kernel
def _prepare(Y: Array, G: Array, stiffness: Stiffness, Q: Array, ease: Array) -> None:
    """Q becomes Y with axes of weight 1.

    `ease` gets the inverse stiffness of each entry of a step, and below that what is added to it
    between two axes.
    """
    (n, rank), (of_rows, weights, penalty, least) = Y.shape, stiffness
    slopes, scales, across = np.zeros(rank, float32), np.empty_like(weights), np.empty_like(weights)
    for k in range(rank):
        scales[k], across[k] = 1 / np.sqrt(weights[k]), 1 / (1 + penalty * weights[k])
    for i in range(n):
        for k in range(rank):
            Q[i, k], ease[i, k] = Y[i, k] * scales[k], across[k] / of_rows[i]
            slopes[k] += Y[i, k] * G[i, k]
    for k in range(rank):
        own = float32(least + abs(slopes[k]) / weights[k] + penalty * weights[k])
        for j in range(rank):
            within = float32(1) / (own + float32(penalty) * weights[j])
            ease[n + k, j] = max(within - across[j], float32(0))


@kernel
def _step(Y: Array, reach: float, D: Array, out: Array) -> None:
    pieces = Y.shape[1] // WIDTH
    for i in range(len(Y)):
        for at in range(i * pieces, (i + 1) * pieces):
            put(out, at, get(Y, at) - reach * get(D, at))
        scale = float32(1) / np.sqrt(product(out, i, out, i))
        for at in range(i * pieces, (i + 1) * pieces):
            put(out, at, scale * get(out, at))


@kernel
def descend(
    form: Form,
    cuts: Cuts,
    Y: Array,
    y: Array,
    stiffness: Stiffness,
    arrays: Array,
    steps: int,
    length: float,
    noise: float,
) -> tuple[float, float]:
    """So many steps from a Y in its principal axes. Returns the value, and the next `length`.

    `arrays` has SCRATCH arrays, and two more for each step that is remembered. Each has the rows of
    Y and then a square, in which a gradient G keeps QᵀG. A value may rise by `noise`.
    """
    n, memory = len(Y), (len(arrays) - SCRATCH) // 2
    here, there, Q = Y, arrays[0][:n], arrays[1][:n]
    G, H, D, ease = arrays[2], arrays[3], arrays[4], arrays[5]
    moves, changes = arrays[SCRATCH : SCRATCH + memory], arrays[SCRATCH + memory :]
    curvatures, shares, taken = np.empty(memory), np.empty(memory), 0
    top, end = Y.size // WIDTH, G.size // WIDTH
    value = evaluate(form, cuts, here, G[:n], y)
    _prepare(Y, G, stiffness, Q, ease)
    np.dot(Q.T, G[:n], G[n:])
    for _ in range(steps):
        oldest = max(taken - memory, 0)
        for at in range(end):
            put(D, at, zeros())
        along = _update(D, 1.0, G, moves[(taken - 1) % memory], n)
        for k in range(taken - 1, oldest - 1, -1):
            shares[k % memory] = along / curvatures[k % memory]
            along = _update(D, -shares[k % memory], changes[k % memory], moves[(k - 1) % memory], n)
        for at in range(end):
            put(D, at, length * get(ease, at) * get(D, at))
        np.dot(Q, D[n:], there)
        along = _update(D[:n], 1.0, there, changes[oldest % memory], n)
        for k in range(oldest, taken):
            share = shares[k % memory] - along / curvatures[k % memory]
            along = _update(D[:n], share, moves[k % memory], changes[(k + 1) % memory], n)

        reach, before = 1.0, value
        for _ in range(_TRIES):
            _step(here, reach, D, there)
            value = evaluate(form, cuts, there, H[:n], y)
            if value <= before + noise:
                break
            reach *= _SHORTER
        np.dot(Q.T, H[:n], H[n:])

        slot, across, squares = taken % memory, zeros(), zeros()
        for at in range(end):
            change = get(H, at) - get(G, at)
            put(changes, slot * end + at, change)
            squares = squares + get(ease, at) * change * change
            if at < top:
                move = get(there, at) - get(here, at)
                put(moves, slot * end + at, move)
                across = across + move * change
        curvatures[slot], taken = total(across), taken + 1
        if curvatures[slot] > 1e-20 and total(squares) > 1e-20:
            length = curvatures[slot] / total(squares)
        else:
            taken = 0
        here, G, there, H = there, H, here, G
    for at in range(top):
        put(Y, at, get(here, at))
    return value, length
