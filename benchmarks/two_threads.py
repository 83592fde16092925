"""Two threads against one, in this process.

    scripts/bench two_threads

Runs alternate, and each figure is the best of its repeats. `machine` is the same ratio for matrix
products that share nothing, taken between the solves: the most that two threads could gain then.
The exit code is 1 if a large graph gains under 1.5, or a small one loses over the noise of 10%.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

import smoothsdp
from harness import print_header, print_row, report
from smoothsdp.compiling import compile_kernels
from support import graphs

CASES = [
    ("random", 1e-6, 15, lambda: graphs.random_graph(100, 6)),
    ("random", 1e-6, 15, lambda: graphs.random_graph(1000, 10)),
    ("grid", 1e-6, 5, lambda: graphs.torus(70)),
    ("random", 1e-6, 5, lambda: graphs.random_graph(5000, 5)),
    ("random", 1e-2, 5, lambda: graphs.random_graph(10**5, 6)),
    ("random", 1e-3, 1, lambda: graphs.random_graph(10**5, 6)),
    ("random", 1e-2, 1, lambda: graphs.random_graph(10**6, 6)),
]


def machine_gain() -> float:
    def multiply(_: int) -> None:
        matrix = np.ones((200, 200))
        for _ in range(100):
            matrix @ matrix

    seconds = []
    for threads in (1, 2):
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            began = time.perf_counter()
            list(pool.map(multiply, range(2)))
            seconds.append(time.perf_counter() - began)
    return seconds[0] / seconds[1]


def main() -> int:
    compile_kernels()
    print_header("graph", "nodes", "tolerance", "one thread", "two", "ratio", "machine")
    misses = []
    for name, tolerance, repeats, make in CASES:
        graph, seconds, gains = make(), {1: [], 2: []}, []
        for threads in [1, 2] * repeats:
            options = {"tolerance": tolerance, "threads": threads}
            result = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
            seconds[threads].append(result.stats.solve_seconds)
            gains.append(machine_gain())
        n, one, two = graph.shape[0], min(seconds[1]), min(seconds[2])
        print_row(
            name, f"{n:,}", f"{tolerance:g}", f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}",
            f"{median(gains):.2f}",
        )  # fmt: skip
        if one / two < (1.5 if n >= 10**5 else 0.9):
            misses.append(f"{name}, {n} nodes, {tolerance:g}")
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())
