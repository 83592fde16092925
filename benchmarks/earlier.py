"""Time Max-Cut on a folder of graphs with this checkout and with an earlier commit, in turns.

    scripts/bench earlier COMMIT [FOLDER] [--repeats 5]

Each runs in a process of its own, on one thread, and the best of its repeats counts. The exit code
is 1 if a status differs, or if this checkout takes over a tenth longer in all.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean

from harness import data_folder, graphs_in, print_header, print_row, report

ROOT = Path(__file__).parent.parent
ALLOWED_RATIO = 1.1
SOLVER = """
import json, sys, smoothsdp
for line in sys.stdin:
    graph, options = json.loads(line)
    result = smoothsdp.solve(kind="maxcut", graph=graph, options={"threads": 1} | options)
    print(json.dumps([result.stats.solve_seconds, result.status]), flush=True)
"""


def copy_of(commit, folder, part="core"):
    archive = subprocess.check_output(["git", "archive", commit, part], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def solver_in(folder, program=SOLVER):
    environment = os.environ | {"PYTHONPATH": str(folder / "core")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", program], env=environment, text=True, **pipes)


def solve(solver, graph, **options):
    print(json.dumps([str(graph), options]), file=solver.stdin, flush=True)
    return json.loads(solver.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    graphs, totals, misses = graphs_in(arguments.folder or data_folder("gset")), [0, 0], []
    speedups = []
    with ExitStack() as stack:
        copy = copy_of(arguments.commit, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        solvers = [stack.enter_context(solver_in(folder)) for folder in (ROOT, copy)]
        print_header("graph", "status", "seconds", arguments.commit, "times as fast")
        for graph in graphs:
            turns = [[solve(each, graph) for each in solvers] for _ in range(arguments.repeats)]
            (ours, status), (theirs, earlier) = map(min, zip(*turns, strict=True))
            totals = [totals[0] + ours, totals[1] + theirs]
            speedups.append(theirs / ours)
            misses += [f"{graph.name} was {earlier}"] * (status != earlier)
            print_row(graph.name, status, f"{ours:.3f}", f"{theirs:.3f}", f"{speedups[-1]:.2f}")
    print(
        f"\nIn all {totals[0]:.2f} s against {totals[1]:.2f} s: {totals[1] / totals[0]:.2f} times "
        f"as fast, and {geometric_mean(speedups):.2f} times in the geometric mean."
    )
    return report(misses + ["the total time"] * (totals[0] > ALLOWED_RATIO * totals[1]))


if __name__ == "__main__":
    sys.exit(main())
