"""An exact search on one worker and on two, each of one thread, and through kill -9 of either.

    scripts/bench two_workers [NODES [SECONDS]]

The graph is complete, with random weights of ±1. It grows from 130 nodes until one worker takes 60
seconds. `busy` is the share of the job's time in which the second worker searched too, and
`machine` is the ratio for work that shares nothing. Each kill comes after a third of the time that
two workers took. `verify` rechecks every result. The exit code is 1 if two workers gain under 1.6,
or a result is not the proven optimum.
"""

import io
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import smoothsdp
from harness import print_header, print_row, report
from support.machines import ended, metric
from support.processes import Processes, eventually, find_parts, search_request, worker_of
from two_threads import machine_gain


class Run(NamedTuple):
    seconds: float
    """From the job's first start to its end."""
    busy: float
    attempts: int
    result: smoothsdp.Result


def run(request: dict, workers: int, victim: str = "", after: float = 0) -> Run:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server, client = processes.serve("--workers", workers, threads=1, checkpoint_seconds=5)
        eventually(lambda: metric(client, "workers") == workers)
        job_id, began = client.submit(json=request), time.monotonic()
        if victim:
            time.sleep(after)
            owner = worker_of(server, job_id)
            (borrower,) = set(find_parts(server, "worker")) - {owner}
            (owner if victim == "owner" else borrower).kill()
        job = ended(client, job_id, seconds=3600)
        seconds = time.monotonic() - began
        result = smoothsdp.Result.load(io.BytesIO(client.get(job["links"]["result_npz"]).content))
        busy = metric(client, "parcel_seconds_total") / seconds
        return Run(seconds, busy, job["attempts"], result)


def main(n: int = 130, least_seconds: int = 60) -> int:
    while (alone := run(request := search_request(n), 1)).seconds < least_seconds:
        n += 2
    print(f"A graph of {n} nodes.\n")
    print_header("run", "seconds", "ratio", "busy", "nodes", "attempts", "cut", "tree", "verified")
    runs, misses = [], []
    for name, workers, victim in [
        ("one worker", 1, ""),
        ("two workers", 2, ""),
        ("two, borrower killed", 2, "borrower"),
        ("two, owner killed", 2, "owner"),
    ]:
        after = runs[1].seconds / 3 if victim else 0
        runs.append(last := run(request, workers, victim, after) if runs else alone)
        search, cut = last.result.search, last.result.rounding.value
        holds = bool(smoothsdp.verify(request, last.result))
        print_row(
            name, f"{last.seconds:.1f}", f"{runs[0].seconds / last.seconds:.2f}",
            f"{last.busy:.2f}", search.nodes, last.attempts, f"{cut:g}",
            "kept" if search.tree else "left out", holds,
        )  # fmt: skip
        if not (holds and search.status == "optimal" and cut == runs[0].result.rounding.value):
            misses.append(f"the proof of {name!r}")
        if last.attempts != 1 + (victim == "owner"):
            misses.append(f"the attempts of {name!r}")
    print(f"\nmachine: {machine_gain():.2f}")
    return report(misses + ["the ratio"] * (alone.seconds < 1.6 * runs[1].seconds))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
