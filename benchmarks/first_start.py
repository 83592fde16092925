"""How long the very first `scripts/serve` takes, for the last commit and for an earlier one.

    scripts/bench first_start COMMIT

Each gets a fresh copy of its files, and so installs its packages and compiles its kernels. The
exit code is 1 if the last commit is ready later than the earlier one.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from earlier import copy_of
from harness import print_header, print_row, report
from support import graphs
from support.processes import Processes


def first_start(commit):
    """Seconds until the service is ready, and for the first Max-Cut after that."""
    form = {
        "data": {"kind": "maxcut"},
        "files": {"graph": graphs.gset_text(graphs.random_graph(800, 6))},
    }
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        launcher = copy_of(commit, Path(folder), part=".") / "scripts/serve"
        began = time.perf_counter()
        client = processes.serve(launcher=[launcher])[1]
        ready = time.perf_counter()
        job = client.post("/solve", headers={"Prefer": "wait=30"}, **form).json()
        assert job["summary"]["status"] == "optimal"
        return ready - began, time.perf_counter() - ready


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    commits = {"this one": "HEAD", (earlier := parser.parse_args().commit): earlier}
    print_header("commit", "ready, s", "first job, s")
    seconds = []
    for name, commit in commits.items():
        seconds.append(first_start(commit))
        print_row(name, *(f"{each:.1f}" for each in seconds[-1]))
    return report(["the start"] * (seconds[0][0] > seconds[1][0]))


if __name__ == "__main__":
    sys.exit(main())
