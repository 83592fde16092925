"""What the service adds to a small solve, and how long a second start takes.

    scripts/bench overhead

The exit code is 1 if a round trip adds over 30 ms in the median, or a start takes over 5 s.
"""

import sys
import tempfile
import time
import timeit
from pathlib import Path
from statistics import median

import smoothsdp
from harness import report
from smoothsdp.compiling import compile_kernels
from support import graphs
from support.processes import ROOT, Processes


def main() -> int:
    compile_kernels()
    text, starts, local, remote = graphs.gset_text(graphs.random_graph(100, 6)), [], [], []

    def solve_here() -> None:
        assert smoothsdp.solve(kind="maxcut", graph=text).status == "optimal"

    def solve_there() -> None:
        form = {"data": {"kind": "maxcut"}, "files": {"graph": text}}
        job = client.post("/solve", headers={"Prefer": "wait=30"}, **form).json()
        assert job["summary"]["status"] == "optimal"

    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            with Processes(Path(folder)) as processes:
                began = time.perf_counter()
                client = processes.serve(launcher=[ROOT / "scripts/serve"], venv=sys.prefix)[1]
                starts.append(time.perf_counter() - began)
                for _ in range(100):
                    local.append(1e3 * timeit.timeit(solve_here, number=1))
                    remote.append(1e3 * timeit.timeit(solve_there, number=1))
    here, there = median(local), median(remote)
    print(f"A graph of 100 nodes: {here:.1f} ms in this process, {there:.1f} ms over HTTP.")
    print(f"The second start of scripts/serve is ready after {starts[1]:.1f} s.")
    return report(["the round trip"] * (there - here > 30) + ["the start"] * (starts[1] > 5))


if __name__ == "__main__":
    sys.exit(main())
