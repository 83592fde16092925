"""The sweep and the Hessian product against the memory's bandwidth, on one thread.

    scripts/bench kernels

The traffic counted is what a pass must move if nothing stays in a cache: an entry of C and a row of
Y for each entry, and the rows that it reads and writes in order. The sweep is in single precision.
The exit code is 1 if the machine code of a kernel has no packed multiplication.
"""

import re
import sys
import timeit
from collections.abc import Callable

import numba
import numpy as np

from harness import print_header, print_row, report
from smoothsdp.solver.kernels import rows, spheres
from smoothsdp.solver.kernels.singles.spheres import sweep_singles
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.point import Point
from support import graphs

_RANK = 32
_PACKED = re.compile(r"\b(?:v?mulp[sd]|vfn?madd\d+p[sd]|fmla)\b.*?([xyz]mm|\.2d|\.4s)")


def best_seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=7))


def copy_bandwidth() -> float:
    """Bytes read and written in a second, by a copy far larger than any cache."""
    source, target = np.ones(1 << 26), np.ones(1 << 26)
    return 2 * source.nbytes / best_seconds(lambda: np.copyto(target, source))


def measure(name: str, graph, bandwidth: float) -> None:
    n, cost = graph.shape[0], as_cost(graph)
    manifold = FixedDiagonal(np.ones(n))
    Y = manifold.restore(np.random.default_rng(0).standard_normal((n, _RANK)))
    sweeper, point = manifold.sweeper(cost), Point(cost, manifold, Y)
    sweeper.start(Y)
    cells = []
    # The Hessian reads U and writes SU; projecting reads that and Y and writes; doubling too.
    for call, passes, size in (
        (lambda: sweeper.sweep(0.8, 1), 2, 4),
        (lambda: point.hessian(point.residual), 7, 8),
    ):
        seconds = best_seconds(call)
        rate = (graph.nnz * (4 + size + size * _RANK) + passes * size * Y.size) / seconds
        cells += [f"{1e3 * seconds:.3g}", f"{rate / 1e9:.0f}", f"{rate / bandwidth:.0%}"]
    print_row(name, f"{n:,}", *cells)


def packed_instructions(kernel) -> list[str]:
    """The register class of each packed multiplication. Cached code keeps no assembly."""
    options = {k: v for k, v in kernel.targetoptions.items() if k != "nopython"}
    fresh = numba.njit(kernel.signatures[0], **options)(kernel.py_func)
    return _PACKED.findall(fresh.inspect_asm(fresh.signatures[0]))


def main() -> int:
    bandwidth = copy_bandwidth()
    print(f"A copy moves {bandwidth / 1e9:.0f} GB/s. Y has {_RANK} columns.\n")
    columns = [f"{name}, {unit}" for name in ("sweep", "Hessian") for unit in ("ms", "GB/s", "%")]
    print_header("graph", "nodes", *columns)
    for n in (10**4, 10**6):
        measure("random", graphs.random_graph(n, 6), bandwidth)
        measure("grid", graphs.torus(int(n**0.5)), bandwidth)
    print()
    misses = []
    for kernel in (sweep_singles, rows.sparse_product, spheres.project_rows):
        found = packed_instructions(kernel)
        widest = max(found, default="no")
        print(f"{kernel.__name__}: {len(found)} packed multiplications, up to {widest} registers")
        misses += [kernel.__name__] * (not found)
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())
