"""QUBOs whose constraints are written into the cost as penalties."""

import numpy as np


def with_penalty(Q, A, b, weight):
    """The request for min xᵀQx + weight·‖Ax − b‖²."""
    A, b = np.atleast_2d(A), np.atleast_1d(b)
    Q = Q + weight * (A.T @ A - 2 * np.diag(b @ A))
    return {"kind": "qubo", "Q": Q, "offset": float(weight * b @ b)}


def knapsack_items(n, seed=0):
    """Values, weights, and room for half of the weight."""
    values, weights = np.random.default_rng(seed).integers(1, 100, (2, n))
    return values, weights, int(weights.sum()) // 2


def knapsack(n, penalty=1.0, seed=0):
    """The room that is left is spelt in binary digits. The penalty is in largest values."""
    values, weights, room = knapsack_items(n, seed)
    digits = 2 ** np.arange(room.bit_length())
    Q = np.diag(np.r_[-values, 0.0 * digits])
    return with_penalty(Q, np.r_[weights, digits], room, penalty * values.max())


def portfolio(n, chosen, penalty=100.0, seed=0):
    """Risk less return, where the assets share five factors."""
    rng = np.random.default_rng(seed)
    loadings = 0.1 * rng.standard_normal((n, 5))
    Q = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, n) - rng.uniform(0, 0.2, n))
    return with_penalty(Q, np.ones(n), chosen, penalty)


def assignment(n, penalty=100.0, seed=0):
    """Each of n workers takes one of n jobs, and pairs of choices have small costs too."""
    rng, ones = np.random.default_rng(seed), np.ones(n)
    Q = np.diag(rng.random(n * n)) + 0.05 * rng.random((n * n, n * n))
    A = np.r_[np.kron(np.eye(n), ones), np.kron(ones, np.eye(n))]
    return with_penalty(Q, A, np.ones(2 * n), penalty)


def best_packing(n, seed=0):
    """The greatest value of a knapsack, by dynamic programming."""
    values, weights, room = knapsack_items(n, seed)
    best = np.zeros(room + 1)
    for value, weight in zip(values, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    return best[-1]
