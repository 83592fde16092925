"""SDPs that are not smooth: as requests, as SDPA and SeDuMi files, and as dense matrices."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.io
from scipy import sparse
from scipy.linalg import block_diag

from support.graphs import saved
from support.reference import as_equalities, definite, entry, gaussian, hermitian

RELATIONS = {0: "=", 1: ">=", -1: "<="}


class Program(NamedTuple):
    """min ⟨C,X⟩, where ⟨A_i,X⟩ − b_i is 0 or has the sign of signs[i]."""

    request: dict
    C: np.ndarray
    A: np.ndarray
    b: np.ndarray
    signs: np.ndarray


def values(A, X):
    return np.tensordot(np.conj(A), X).real


def program(C, A, b, signs, beside=(), given=None):
    """`beside` are structured constraints; `given` are the A_i in another form."""
    b, signs = np.asarray(b, float), np.broadcast_to(signs, len(A))
    relations = [RELATIONS[sign] for sign in signs]
    linear = {"type": "linear", "A": given or list(A), "b": b, "relations": relations}
    request = {"C": C, "constraints": [*beside, linear]}
    if beside:
        first, rhs = as_equalities(list(beside), len(C), np.iscomplexobj(C))
        A, b, signs = [*first, *A], np.r_[rhs, b], np.r_[0 * rhs, signs]
    return Program(request, C, np.array(A), b, signs)


def _around(rng, C, X, count, beside=()):
    """Random equalities and inequalities that X meets."""
    A = [hermitian(rng, len(C), np.iscomplexobj(C)) for _ in range(count)]
    signs = rng.integers(-1, 2, count)
    return program(C, A, values(A, X) - signs * rng.random(count), signs, beside)


def inequalities(rng, n, is_complex):
    return _around(rng, definite(rng, n, is_complex), definite(rng, n, is_complex), 2 * n)


def beside_diagonal(rng, n, is_complex):
    return _around(rng, hermitian(rng, n, is_complex), np.eye(n), n, [{"type": "diagonal"}])


def beside_blocks_and_trace(rng, n, is_complex):
    beside = [
        {"type": "block_diagonal", "block_size": 2, "rows": [0, 4]},
        {"type": "trace", "value": n - 4, "rows": [4, n]},
    ]
    return _around(rng, hermitian(rng, n, is_complex), np.eye(n), n, beside)


def bounded_diagonal(rng, n, is_complex):
    A = [entry(n, k, k) for k in range(n)]
    return program(hermitian(rng, n, is_complex), A, 10 ** rng.uniform(-1, 1, n), -1)


def low_rank(rng, n, is_complex):
    V, X = gaussian(rng, (n, 3), is_complex), np.eye(n) / n
    A = [np.outer(v, v.conj()) - np.eye(n) * (k == 0) for k, v in enumerate(V.T)]
    given = [{"factor": V[:, [k]], "sparse": -np.eye(n) * (k == 0)} for k in range(3)]
    C = hermitian(rng, n, is_complex)
    return program(C, A, values(A, X), [0, 1, -1], [{"type": "trace"}], given)


def phase_lift(rng, n, is_complex):
    V, x = gaussian(rng, (6 * n, n, 1), is_complex), gaussian(rng, n, is_complex)
    A, given = V @ V.conj().swapaxes(1, 2), [{"factor": v} for v in V]
    return program(np.eye(n, dtype=V.dtype), A, values(A, np.outer(x, x.conj())), 0, (), given)


def redundant(rng, n, is_complex):
    A = [np.eye(n), *(hermitian(rng, n, is_complex) for _ in range(n))]
    A = A + [np.tensordot(rng.standard_normal(len(A)), A, 1) for _ in range(100)]
    return program(hermitian(rng, n, is_complex), A, values(A, definite(rng, n, is_complex)), 0)


def badly_scaled(rng, n, is_complex):
    _, C, A, b, signs = inequalities(rng, n, is_complex)
    scales = 10 ** rng.uniform(-4, 4, len(b))
    request = program(1e5 * C, A * scales[:, None, None], 1e-5 * b * scales, signs).request
    return Program(request, C, A, b, signs)


def triangles(rng, n, is_complex):
    upper = np.triu(rng.random((n, n)) < 0.5, 1)
    return with_triangles((upper + upper.T).astype(float))


def with_triangles(adjacency):
    n = len(adjacency)
    A = [
        s * entry(n, i, j) + t * entry(n, j, k) + s * t * entry(n, i, k)
        for i, j, k in itertools.combinations(range(n), 3)
        for s, t in itertools.product([1, -1], repeat=2)
    ]
    return program(adjacency, A, -np.ones(len(A)), 1, [{"type": "diagonal"}])


def theta(rng, n, is_complex):
    edges = np.argwhere(np.triu(rng.random((2 * n, 2 * n)) < 0.4, 1))
    A = [entry(2 * n, i, j) for i, j in edges]
    return program(-np.ones((2 * n,) * 2), A, np.zeros(len(A)), 0, [{"type": "trace"}])


def block_matrices(rng, sizes, count, is_complex=False):
    """C, A and b over these blocks, strictly feasible on both sides. The first few have slacks."""

    def draw(make):
        blocks = [make(rng, abs(size), is_complex and size > 0) for size in sizes]
        return block_diag(
            *(B if s > 0 else np.diag(B.diagonal()) for B, s in zip(blocks, sizes, strict=True))
        )

    A = np.array([draw(hermitian) for _ in range(count)])
    for k in range(-min(sizes[-1], 0) // 2):
        A[np.arange(count) != k, -1 - k, -1 - k] = 0
    C = draw(definite) + np.tensordot(rng.standard_normal(count) / count, A, 1)
    return C, A, values(A, draw(definite))


def sdpa_text(sizes, C, A, b):
    """Its F₀ is −C, so that its maximum is minus the minimum of ⟨C,X⟩."""
    lines = [len(b), len(sizes), " ".join(map(str, sizes)), " ".join(map(repr, b.tolist()))]
    starts = np.cumsum([0, *np.abs(sizes)])
    for k, i, j in np.argwhere(np.triu([-C, *A])):
        block = np.searchsorted(starts, i, "right") - 1
        value = float((A[k - 1] if k else -C)[i, j])
        lines.append(f"{k} {block + 1} {i - starts[block] + 1} {j - starts[block] + 1} {value!r}")
    return "\n".join(map(str, lines)).encode() + b"\n"


def sedumi_file(sizes, C, A, b, **cone):
    """The diagonal block must be the last of `sizes`."""
    starts = np.cumsum([0, *sizes[:-1]])

    def vector(M):
        blocks = (M[a:z, a:z].ravel("F") for a, z in itertools.pairwise(starts))
        return np.concatenate([M.diagonal()[starts[-1] :], *blocks])

    At = sparse.csc_array(np.array([vector(M) for M in A]).T)
    K = {"l": -sizes[-1], "s": sizes[:-1], "q": 0} | cone
    return saved(scipy.io.savemat, {"At": At, "b": b, "c": vector(C), "K": K})


def blocks(rng, n, is_complex):
    sizes = [n // 2, 3, 3, 1, -n]
    C, A, b = block_matrices(rng, sizes, n, is_complex)
    file = sedumi_file(sizes, C, A, b, scomplex=[1, 2, 3, 4] if is_complex else [])
    return Program({"kind": "sdpa", "problem": file}, C, A, b, 0 * b)


FAMILIES = [
    inequalities, beside_diagonal, beside_blocks_and_trace, bounded_diagonal, low_rank, phase_lift,
    redundant, badly_scaled, triangles, theta, blocks,
]  # fmt: skip
