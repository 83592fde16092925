"""Seeded random SDPs: a cost in each storage, under each class of constraints."""

import numpy as np
from scipy import sparse

from support.reference import as_equalities, definite, gaussian, hermitian

STORAGES = ["dense", "sparse", "low_rank"]


def cost(storage, rng, n, is_complex):
    """The cost as a request gives it, and as a dense matrix."""
    C = hermitian(rng, n, is_complex)
    if storage == "dense":
        return C, C
    kept = np.triu(rng.random((n, n)) < 2.5 / n)
    C = C * (kept | kept.T)
    if storage == "sparse":
        return sparse.csr_array(C), C
    U, weights = gaussian(rng, (n, 3), is_complex), np.array([1, -0.5, 0.2])
    request = {"sparse": sparse.csr_array(C), "factor": U, "weights": weights}
    return request, C + (U * weights) @ U.conj().T


def _blocks(rng, count, d, is_complex):
    values = np.array([definite(rng, d, is_complex) for _ in range(count)])
    return {"type": "block_diagonal", "block_size": d, "values": values}


def _product(rng, n, is_complex):
    return [
        {"type": "trace", "rows": [n - 3, n], "matrix": definite(rng, 3, is_complex)},
        {"type": "diagonal", "rows": [0, 2], "values": [2, 0.5]},
        _blocks(rng, 2, 2, is_complex) | {"rows": [2, 6]},
        {"type": "trace", "rows": [6, n - 3], "value": 3},
    ]


def _linear(rng, n, is_complex, first, count=4):
    A = [*first, *(hermitian(rng, n, is_complex) for _ in range(count))]
    X = definite(rng, n, is_complex)
    return {"type": "linear", "A": A, "b": [np.vdot(each, X).real for each in A]}


def _hidden_bound(rng, n, is_complex):
    """No matrix is definite, but a combination of them is."""
    other = 5 * hermitian(rng, n, is_complex)
    return _linear(rng, n, is_complex, [definite(rng, n, is_complex) + other, other], 2)


def _diagonal_and_linear(rng, n, is_complex):
    A = [hermitian(rng, n, is_complex) for _ in range(2)]
    return [{"type": "diagonal"}, {"type": "linear", "A": A, "b": [np.trace(a).real for a in A]}]


def spelled_out(constraints, rng, n, is_complex):
    """The same constraints as `linear` ones, shuffled and scaled."""
    A, b = as_equalities(constraints, n, is_complex)
    order, scales = rng.permutation(len(b)), rng.choice([-3, -1, 0.1, 1, 7], len(b))
    return {"type": "linear", "A": list(A[order] * scales[:, None, None]), "b": b[order] * scales}


# For each class: the manifold that it should get, and how to draw one on n rows, where 6 divides n.
CLASSES = {
    "trace": ("trace", lambda rng, n, c: {"type": "trace", "value": 2.5}),
    "weighted_trace": ("trace", lambda rng, n, c: {"type": "trace", "matrix": definite(rng, n, c)}),
    "diagonal": (
        "diagonal",
        lambda rng, n, c: {"type": "diagonal", "values": rng.uniform(0.5, 3, n)},
    ),
    "blocks": ("block_diagonal", lambda rng, n, c: {"type": "block_diagonal", "block_size": 3}),
    "weighted_blocks": ("block_diagonal", lambda rng, n, c: _blocks(rng, n // 3, 3, c)),
    "traces": (
        "trace",
        lambda rng, n, c: [{"type": "trace", "rows": [k, k + 2]} for k in range(0, n, 2)],
    ),
    "product": ("product", _product),
    "spelled_out_product": (
        "product",
        lambda rng, n, c: spelled_out(_product(rng, n, c), rng, n, c),
    ),
    "spelled_out_diagonal": (
        "diagonal",
        lambda rng, n, c: spelled_out({"type": "diagonal"}, rng, n, c),
    ),
    "linear": ("linear", lambda rng, n, c: _linear(rng, n, c, [np.eye(n)])),
    "hidden_bound": ("linear", _hidden_bound),
    "diagonal_and_linear": ("linear", _diagonal_and_linear),
}


def instance(name, storage, is_complex, seed=0, n=12):
    """A request, and its C, A and b as dense arrays."""
    rng = np.random.default_rng([seed, n, is_complex])
    given, C = cost(storage, rng, n, is_complex)
    if is_complex and not C.imag.any():
        return instance(name, storage, is_complex, seed + 1000, n)
    constraints = CLASSES[name][1](rng, n, is_complex)
    return {"C": given, "constraints": constraints}, C, *as_equalities(constraints, n, is_complex)
