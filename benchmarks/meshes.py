"""Time Max-Cut on meshes and large random graphs, with this checkout and with an earlier commit.

    scripts/bench meshes COMMIT [--repeats 1] [--only WORD] [--limit 20]

The graphs are a power grid, Delaunay triangulations and nearest-neighbour graphs of random points,
and random graphs. Each commit runs in a process of its own, on one thread, with default options.
pymanopt runs beside them as in `race.py`, at rank 32 or for a random graph at a third of √n, and is
stopped after --limit seconds. The exit code is 1 unless this checkout is slower on none, and 4
times as fast as the commit in the geometric mean.
"""

import argparse
import os
import statistics
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from scipy import io, sparse
from threadpoolctl import threadpool_limits

from earlier import ROOT, copy_of, solve, solver_in
from harness import print_header, print_row, report
from judge import is_within
from peers import pymanopt_seconds
from support import graphs

WANTED_SPEEDUP = 4
GRAPHS = {
    **{f"delaunay {n}": partial(graphs.triangulation, n) for n in (2000, 6000, 20000)},
    **{f"neighbours {n}": partial(graphs.nearest_neighbours, n, 6) for n in (2000, 6000, 20000)},
    **{f"random {n}": partial(graphs.random_graph, n, 6) for n in (20000, 50000)},
}


def power_grid(path):
    pattern = sparse.triu(io.mmread(path), 1)
    return graphs.from_edges(pattern.shape[0], pattern.row, pattern.col)


def chosen_graphs(word):
    grid = Path(os.environ.get("SMOOTHSDP_TEST_DATA", ""), "meshes/bcspwr10.mtx")
    if not grid.exists():
        print("Left out: SMOOTHSDP_TEST_DATA does not lead to meshes/bcspwr10.mtx.")
    known = ({"bcspwr10": partial(power_grid, grid)} if grid.exists() else {}) | GRAPHS
    return {name: build for name, build in known.items() if word in name}


def peer_seconds(graph, is_random, limit):
    C = sparse.csr_array(graph, dtype=float)
    rank = round(C.shape[0] ** 0.5 / 3) if is_random else 32
    with threadpool_limits(1):
        seconds = pymanopt_seconds(C, 1, rank, partial(is_within, 1e-6, C, offset=-C.sum()), limit)
    return f"{seconds:.2f}" if seconds else f"over {limit:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--only", default="", help="the graphs whose name has this word")
    parser.add_argument("--limit", type=float, default=20, help="seconds for pymanopt")
    arguments = parser.parse_args()
    speedups, misses = [], []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        roots = ROOT, copy_of(arguments.commit, folder)
        solvers, file = [stack.enter_context(solver_in(root)) for root in roots], folder / "graph"
        print_header("graph", "status", "seconds", arguments.commit, "times as fast", "pymanopt")
        for name, build in chosen_graphs(arguments.only).items():
            file.write_bytes(graphs.gset_text(graph := build()))
            # The first turn of all also compiles kernels.
            count = arguments.repeats + (not speedups)
            turns = [[solve(each, file) for each in solvers] for _ in range(count)]
            (ours, status), (theirs, _) = map(min, zip(*turns, strict=True))
            speedups.append(theirs / ours)
            misses += [f"{name} is {status}"] * (status != "optimal")
            misses += [f"{name} is slower"] * (ours > theirs)
            peer = peer_seconds(graph, name.startswith("random"), arguments.limit)
            print_row(name, status, f"{ours:.2f}", f"{theirs:.2f}", f"{speedups[-1]:.1f}", peer)
    mean = statistics.geometric_mean(speedups)
    print(f"\nIn the geometric mean, {mean:.1f} times as fast.")
    return report(misses + ["the geometric mean"] * (mean < WANTED_SPEEDUP))


if __name__ == "__main__":
    sys.exit(main())
