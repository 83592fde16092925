"""Dense, complex and block problems beside pymanopt, in this process and on one thread.

    scripts/bench structures

pymanopt gets the rank at which smoothsdp ended. The exit code is 1 if an answer of smoothsdp fails
the independent check, or pymanopt is faster.
"""

import sys
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import smoothsdp
from harness import print_header, print_row
from judge import is_within
from peers import pymanopt_seconds
from smoothsdp.compiling import compile_kernels
from support import graphs
from support.reference import gaussian

_LIMIT = 120


def dense(n: int, is_complex: bool = False, signal: float = 0.0):
    """Normal entries. From a signal of about 1 on, a planted vector shows through them."""
    rng = np.random.default_rng(0)
    noise, planted = gaussian(rng, (n, n), is_complex), gaussian(rng, (n,), is_complex)
    planted /= abs(planted)
    half = noise / np.sqrt(2 * n) - signal / (2 * n) * np.outer(planted, planted.conj())
    return half + half.conj().T


def on_a_graph(graph, d: int, is_complex: bool = False):
    """A block of normal entries for each edge."""
    edges, n = sparse.triu(graph).tocsr(), d * graph.shape[0]
    blocks = gaussian(np.random.default_rng(0), (edges.nnz, d, d), is_complex)
    half = sparse.bsr_array((blocks, edges.indices, edges.indptr), (n, n)).tocsr()
    return sparse.csr_array(half + half.conj().T)


CASES = {
    "dense": (1, lambda: dense(2000)),
    "dense, with a planted vector": (1, lambda: dense(2000, signal=3)),
    "dense, complex": (1, lambda: dense(1000, True)),
    "sparse, complex": (1, lambda: on_a_graph(graphs.random_graph(3000, 6), 1, True)),
    "blocks of 3, dense": (3, lambda: dense(1200)),
    "blocks of 3, random graph": (3, lambda: on_a_graph(graphs.random_graph(1000, 6), 3)),
    "blocks of 3, grid": (3, lambda: on_a_graph(graphs.torus(30), 3)),
    "blocks of 2, complex": (2, lambda: on_a_graph(graphs.random_graph(800, 6), 2, True)),
}


def main() -> int:
    compile_kernels()
    print_header("problem", "n", "rank", "smoothsdp", "pymanopt", "ratio")
    missed = False
    for name, (d, make) in CASES.items():
        C = make()
        accepts = partial(is_within, 1e-6, C, d=d)
        constraints = {"type": "block_diagonal", "block_size": d} if d > 1 else {"type": "diagonal"}
        result = smoothsdp.solve(C=C, constraints=constraints, options={"threads": 1})
        seconds = result.stats.solve_seconds
        peer = pymanopt_seconds(C, d, result.rank, accepts, _LIMIT)
        over, peer = "" if peer else "over ", peer or _LIMIT
        print_row(
            name, C.shape[0], result.rank, f"{seconds:.2f}", f"{over}{peer:.2f}",
            f"{over}{peer / seconds:.1f}",
        )  # fmt: skip
        missed |= result.status != "optimal" or not accepts(result.Y) or peer < seconds
    return missed


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
