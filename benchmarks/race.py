"""Max-Cut on a folder of graphs, beside other solvers: one run, one thread each, one judge.

    scripts/bench race [FOLDER] [--limit 60] [--small 1000] [--plot FILE]

Each time is that to a relative gap of 1e-6, as `judge.py` sees it. smoothsdp's includes its proof.
pymanopt is given the rank at which smoothsdp ended, and 24 at least. CSDP, if it is on the PATH,
and SCS run on graphs of up to --small nodes; SCS on every fourth of them, as it is slow. The exit
code is 1 if an answer of smoothsdp is refused, or it is under 10 times as fast as pymanopt in the
geometric mean, or slower on any graph.
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import matplotlib.pyplot as plt
from threadpoolctl import threadpool_limits

import smoothsdp
from harness import data_folder, graphs_in, print_header, print_row, report
from judge import is_within
from peers import csdp_seconds, has_csdp, pymanopt_seconds, scs_seconds
from smoothsdp.compiling import compile_kernels

_SOLVERS = ("smoothsdp", "pymanopt", "CSDP", "SCS")

Times = dict[str, float | None]
"""By solver. None is a miss of the time limit, and a solver that was not run is absent."""


def race(graph: Path, limit: float, small: int, with_scs: bool) -> tuple[int, Times, bool]:
    problem = smoothsdp.validate(kind="maxcut", graph=graph, options={"threads": 1})
    result, C = smoothsdp.solve(problem), problem.relax().cost.explicit()
    accepts, n = partial(is_within, 1e-6, C, offset=-C.sum()), C.shape[0]
    times: Times = {
        "smoothsdp": result.stats.solve_seconds,
        "pymanopt": pymanopt_seconds(C, 1, max(result.rank, 24), accepts, limit),
    }
    if n <= small and has_csdp():
        times["CSDP"] = csdp_seconds(C, accepts, limit)
    if n <= small and with_scs:
        times["SCS"] = scs_seconds(C, accepts, limit)
    return n, times, result.status == "optimal" and accepts(result.Y)


def plot(rows: dict[str, Times], limit: float, file: Path) -> None:
    names = sorted(rows, key=lambda name: rows[name]["pymanopt"] or limit)
    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    for solver, marker in zip(_SOLVERS, "osD^", strict=True):
        ran = [(k, rows[name][solver]) for k, name in enumerate(names) if solver in rows[name]]
        if ran:
            axes.plot([k for k, _ in ran], [t or limit for _, t in ran], marker, label=solver)
    axes.axhline(limit, color="grey", linestyle=":", label="time limit")
    axes.set(yscale="log", ylabel="seconds to a gap of 1e-6, one thread")
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.grid(axis="y", alpha=0.3)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5)
    figure.savefig(file, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each peer")
    parser.add_argument("--small", type=int, default=1000)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    limit, rows, ratios, misses = arguments.limit, {}, [], []
    compile_kernels()
    print_header("graph", "nodes", "smoothsdp", "pymanopt", "ratio", "CSDP", "SCS")
    for k, graph in enumerate(graphs_in(arguments.folder or data_folder("gset"))):
        n, times, is_right = race(graph, limit, arguments.small, with_scs=k % 4 == 0)
        rows[graph.name] = times
        ratios.append((times["pymanopt"] or limit) / times["smoothsdp"])
        cells = {name: f"{t:.3g}" if t else f"over {limit:g}" for name, t in times.items()}
        ours, theirs, *others = (cells.get(name, "") for name in _SOLVERS)
        print_row(graph.name, n, ours, theirs, f"{ratios[-1]:.1f}", *others)
        if not is_right or ratios[-1] < 1:
            misses.append(graph.name)
    overall = geometric_mean(ratios)
    print(f"\n{overall:.1f} times pymanopt in the geometric mean, {min(ratios):.1f} at least.")
    if arguments.plot:
        plot(rows, limit, arguments.plot)
    return report(misses + ["the geometric mean"] * (overall < 10))


if __name__ == "__main__":
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # For CSDP.
    with threadpool_limits(1):
        sys.exit(main())
