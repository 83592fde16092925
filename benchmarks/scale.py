"""Large generated graphs, each uploaded as a Gset file to a fresh service with two threads.

    scripts/bench scale

The exit code is 1 if one is not optimal within 60 s and 3 GB (120 s and 4 GB at 1e-3), or if ten
times the nodes take over 20 times the time or 11 times the memory.
"""

import sys
import tempfile
import time
from pathlib import Path

from harness import fresh_service, print_header, print_row, report
from support import graphs

ALLOWED = {1e-2: (60, 3), 1e-3: (120, 4)}
CASES = [
    ("random", 1e-2, lambda: graphs.random_graph(10**5, 6)),
    ("random", 1e-2, lambda: graphs.random_graph(10**6, 6)),
    ("random", 1e-3, lambda: graphs.random_graph(10**5, 6)),
    ("random", 1e-3, lambda: graphs.random_graph(10**6, 6)),
    ("power law", 1e-2, lambda: graphs.power_law(10**6, 6)),
    ("grid", 1e-2, lambda: graphs.torus(1000)),
]


def main() -> int:
    print_header(
        "graph", "nodes", "edges", "tolerance", "status", "rank", "proof", "solve, s",
        "rounding, s", "round trip, s", "GB, solve", "GB, service",
    )  # fmt: skip
    misses, costs = [], []
    for name, tolerance, make in CASES:
        graph = make()
        with tempfile.TemporaryDirectory() as folder, fresh_service(threads=2) as service:
            (file := Path(folder, "graph")).write_bytes(graphs.gset_text(graph))
            parts = "kind=maxcut", f"graph=@{file}", f'options={{"tolerance": {tolerance}}}'
            with service.watching_memory() as peak:
                began = time.perf_counter()
                summary = service.solve(*parts)["summary"]
                seconds = time.perf_counter() - began
        stats, n = summary["stats"], graph.shape[0]
        print_row(
            name, f"{n:,}", f"{graph.nnz // 2:,}", f"{tolerance:g}", summary["status"],
            summary["rank"], summary["certificate"]["method"], f"{stats['solve_seconds']:.1f}",
            f"{stats['rounding_seconds']:.1f}", f"{seconds:.1f}", f"{peak.largest:.2f}",
            f"{peak.total:.2f}",
        )  # fmt: skip
        costs.append((stats["solve_seconds"], seconds, peak.largest))
        most_seconds, most_memory = ALLOWED[tolerance]
        if summary["status"] != "optimal" or seconds > most_seconds or peak.total > most_memory:
            misses.append(f"{name}, {n} nodes")
    solve, trip, memory = (large / small for small, large in zip(*costs[:2], strict=True))
    print(
        f"\nTen times the nodes take {solve:.1f} times as long to solve, {trip:.1f} times as long "
        f"in all, and {memory:.1f} times the memory."
    )
    return report(misses + ["the growth"] * (max(solve, trip) > 20 or memory > 11))


if __name__ == "__main__":
    sys.exit(main())
