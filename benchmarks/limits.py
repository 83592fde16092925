"""Large graphs under time limits: what a tight tolerance returns when the time is up.

    scripts/bench limits COMMIT [--only WORD]

Each graph is first solved to 1e-2, with this checkout and with that commit, on one thread. Then a
fresh service gets it with a tighter tolerance, and a time limit that is a multiple of the first
solve's seconds. The exit code is 1 if such a solve ends with a gap above 1e-2, or if the largest
graph takes over half the commit's time to 1e-2.
"""

import argparse
import json
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from earlier import ROOT, copy_of, solve, solver_in
from harness import fresh_service, print_header, print_row, report
from support import graphs

ROUGH = 1e-2
ALL_LIMITS = [(2, 1e-3), (2, 1e-6), (3, 1e-6), (5, 1e-4), (10, 1e-6)]
# Each graph, and the multiples and tolerances that it is given.
CASES = {
    "random 100,000": (lambda: graphs.random_graph(10**5, 6), ALL_LIMITS),
    "delaunay 100,000": (lambda: graphs.triangulation(10**5), ALL_LIMITS),
    "random 300,000": (lambda: graphs.random_graph(3 * 10**5, 6), [(2, 1e-4), (5, 1e-3)]),
    "random 1,000,000": (lambda: graphs.random_graph(10**6, 6), [(2, 1e-3), (4, 1e-6)]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", default="", help="the graphs whose name has this word")
    arguments, misses = parser.parse_args(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        roots = ROOT, copy_of(arguments.commit, folder)
        solvers, file = [stack.enter_context(solver_in(root)) for root in roots], folder / "graph"
        service = stack.enter_context(fresh_service(threads=1))
        print_header(
            "graph", "1e-2, s", f"{arguments.commit}, s", "tolerance", "limit, s", "taken, s",
            "status", "rank", "gap",
        )  # fmt: skip
        chosen = [name for name in CASES if arguments.only in name]
        for name in chosen:
            build, limits = CASES[name]
            file.write_bytes(graphs.gset_text(build()))
            for _ in range(1 + (name == chosen[0])):  # The first turn also compiles kernels.
                ours, theirs = (solve(each, file, tolerance=ROUGH)[0] for each in solvers)
            misses += [f"{name} to 1e-2"] * (name == list(CASES)[-1] and 2 * ours > theirs)
            for multiple, tolerance in limits:
                options = json.dumps({"tolerance": tolerance, "time_limit": multiple * ours})
                job = service.solve("kind=maxcut", f"graph=@{file}", f"options={options}")
                summary = job["summary"]
                gap, stats = summary["certificate"]["relative_gap"], summary["stats"]
                print_row(
                    name, f"{ours:.2f}", f"{theirs:.2f}", f"{tolerance:g}",
                    f"{multiple * ours:.1f}",
                    f"{stats['solve_seconds'] + stats['rounding_seconds']:.1f}",
                    summary["status"], summary["rank"], f"{gap:.1e}",
                )  # fmt: skip
                misses += [f"{name} at {multiple} times"] * (gap > ROUGH)
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())
