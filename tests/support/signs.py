"""Small problems over signs, and their best values by brute force."""

import itertools
from fractions import Fraction

import numpy as np

KINDS = ("maxcut", "qubo", "ising", "z2_sync", "sbm", "modularity", "cut_norm", "sdp")
WEIGHTS = {
    "ties": lambda draw, shape: draw.choice([-1.0, 1.0], shape),
    "zeros": lambda draw, shape: draw.integers(1, 4, shape) * (draw.random(shape) < 0.15),
    "tenths": lambda draw, shape: 0.1 * draw.integers(-3, 4, shape),
    "large": lambda draw, shape: draw.integers(-(10**9), 10**9, shape) * 1.0,
    "real": lambda draw, shape: draw.standard_normal(shape) * 10.0 ** draw.integers(-9, 9),
    "spread": lambda draw, shape: draw.standard_normal(shape) * 10 ** draw.uniform(-6, 6, shape),
    "graded": lambda draw, shape: (
        draw.standard_normal(shape) * np.outer(*(10 ** np.linspace(-3, 3, k) for k in shape))
    ),
    "negative": lambda draw, shape: 0.05 - draw.random(shape) * 10 ** draw.uniform(-6, 6, shape),
}


def sign_request(kind, weights, seed, most=20):
    draw = np.random.default_rng([seed, KINDS.index(kind), list(WEIGHTS).index(weights)])
    n = int(draw.integers(most - 6, most + 1) if seed % 3 else draw.integers(2, 9))
    shape = (n // 2, n - n // 2) if kind == "cut_norm" else (n, n)
    A = WEIGHTS[weights](draw, shape).astype(float)
    sense = str(draw.choice(["min", "max"]))
    options = {"exact": True, "seed": seed, "threads": 1, "time_limit": 60}
    if kind == "cut_norm":
        return {"kind": kind, "A": A, "options": options}
    upper = np.triu(A, 1)
    symmetric = upper + upper.T
    fields = {
        "maxcut": {"graph": symmetric},
        "qubo": {"Q": A, "sense": sense, "offset": float(A[0, 1])},
        "ising": {"J": upper, "h": A.diagonal().copy(), "sense": sense},
        "z2_sync": {"H": symmetric + np.diag(A.diagonal())},
        "sbm": {"kind": "communities", "graph": symmetric},
        "modularity": {"kind": "communities", "graph": abs(symmetric), "model": "modularity"},
        "sdp": {"C": symmetric, "constraints": {"type": "diagonal"}, "sense": sense},
    }
    return {"kind": kind, **fields[kind], "options": options}


def best_value(request):
    """In exact fractions, straight from the kind's definition."""
    if request["kind"] == "cut_norm":
        A = _exact(request["A"])
        sums = np.array(list(itertools.product((0, 1), repeat=len(A))), object) @ A
        return max(max(row[row > 0].sum(), -row[row < 0].sum()) for row in sums)
    M, linear, constant, states, sign = _form(request)
    n, half = len(M), len(M) // 2
    left, right = (np.array(list(itertools.product(states, repeat=k))) for k in (half, n - half))
    left, right = np.pad(left, ((0, 0), (0, n - half))), np.pad(right, ((0, 0), (half, 0)))
    Q, h = sign * M.astype(float), sign * linear.astype(float)
    own = [((each @ Q) * each).sum(axis=1) + each @ h for each in (left, right)]
    values = own[0][:, None] + own[1] + left @ (Q + Q.T) @ right.T
    # Floating point only narrows the choice. Ties need not all be tried.
    near = np.flatnonzero(values <= values.min() + 1e-14 * (abs(Q).sum() + abs(h).sum()))
    near = near[np.argsort(values.flat[near])[:12]]
    points = (left[near // len(right)] + right[near % len(right)]).astype(object)
    return sign * min(sign * (x @ M @ x + linear @ x + constant) for x in points)


def false_claims(request, result):
    best, rounding, search = best_value(request), result.rounding, result.search
    sign, found = 1 if result.sense == "min" else -1, []
    if sign * (Fraction(search.bound) - best) > 0:
        found.append(f"the bound {search.bound} is beyond the optimum {float(best)}")
    if rounding.is_exact and rounding.value != best:
        found.append(f"{rounding.value} is not exactly the optimum {float(best)}")
    if search.status == "optimal" and abs(rounding.value - best) > 1e-6 * abs(best) + 1e-12:
        found.append(f"{rounding.value} is not within the tolerance of {float(best)}")
    return found


def _exact(array):
    return np.vectorize(Fraction, [object])(array)


def _form(request):
    """The objective as xᵀMx + linearᵀx + constant; the two states of an entry; 1 to minimise."""
    kind, sign = request["kind"], 1 if request.get("sense") == "min" else -1
    M = _exact(next(request[name] for name in ("graph", "Q", "J", "H", "C") if name in request))
    n, total = len(M), M.sum()
    linear = _exact(request.get("h", np.zeros(n)))
    if kind == "qubo":
        return M, linear, Fraction(request["offset"]), (0, 1), sign
    if kind == "maxcut":
        return -M / 4, linear, total / 4, (-1, 1), sign
    if request.get("model") == "modularity" and total:
        M = (M - np.outer(M.sum(axis=0), M.sum(axis=0)) / total) / (2 * total)
    elif kind == "communities":
        M = M - total / (n * (n - 1))
    return M, linear, 0, (-1, 1), sign


def dense_cut(n, unit=1, **options):
    """Weights of ±1 between all nodes. From 130 nodes on, its search takes minutes."""
    upper = np.triu(np.random.default_rng(n).choice([-unit, unit], (n, n)), 1)
    options = {"exact": True, "threads": 1} | options
    return {"kind": "maxcut", "graph": upper + upper.T, "options": options}
