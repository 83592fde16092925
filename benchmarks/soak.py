"""Many small jobs under fire, on a fresh `smoothsdp serve` on loopback with default settings.

    scripts/bench soak [--jobs 2000] [--clients 16] [--seconds-between-kills 4]

Two workers solve while one part after another is killed with SIGKILL. The first and last tenths of
the jobs run in peace, so that memory is compared between processes that are warm. The exit code is
1 if a job is lost, made twice or wrong, if a process is orphaned, or if memory grows by over 10%.
"""

import argparse
import itertools
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import httpx
import psutil

from harness import report
from support.processes import Client, Processes, eventually, find_parts, is_gone

VICTIMS = ["smoothsdp_worker.solve_child", "worker", "api", "valkey-server"]


def run_job(client: Client, number: int) -> dict:
    """A path whose cut is known. A client repeats its request until it has an answer."""
    edges = [[k, k + 1, number + 1] for k in range(20)]
    request, job = {"kind": "maxcut", "graph": {"edges": edges}}, None
    headers, deadline = {"Idempotency-Key": str(number), "Prefer": "wait=30"}, time.time() + 300
    while not (job and job["finished_at"]) and time.time() < deadline:
        with suppress(httpx.TransportError):
            if job:
                response = client.get(job["links"]["self"], headers=headers)
            else:
                response = client.post("/solve", json=request, headers=headers)
            if response.status_code != 503:
                job = response.raise_for_status().json()  # A lost job would be a 404.
                continue
        time.sleep(0.3)
    assert job
    assert job["state"] == "succeeded", job
    assert job["summary"]["rounding"]["value"] == 20 * (number + 1), job
    return job


def kill_in_turn(
    server: psutil.Process, pause: float, stop: threading.Event
) -> tuple[Counter, set]:
    kills, doomed = Counter(), set()
    for turn, name in enumerate(itertools.cycle(VICTIMS)):
        if stop.wait(pause):
            break
        if found := find_parts(server, name):
            with suppress(psutil.NoSuchProcess):
                victim = found[turn // len(VICTIMS) % len(found)]
                doomed |= {victim, *victim.children(recursive=True)}
                victim.kill()
                kills[name.rpartition(".")[2]] += 1
    return kills, doomed


def megabytes(server: psutil.Process) -> float:
    return sum(each.memory_info().rss for each in [server, *server.children(recursive=True)]) / 1e6


def seconds_taken(job: dict) -> float:
    began, ended = (datetime.fromisoformat(job[name]) for name in ("created_at", "finished_at"))
    return (ended - began).total_seconds()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--clients", type=int, default=16)
    parser.add_argument("--seconds-between-kills", type=float, default=4)
    arguments = parser.parse_args()
    count, tenth, stop = arguments.jobs, arguments.jobs // 10, threading.Event()
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server, client = processes.serve("--workers", 2)

        def run(start: int, end: int) -> list[dict]:
            eventually(lambda: client.get("/health/ready").json().get("workers") == 2)
            with ThreadPoolExecutor(arguments.clients) as pool:
                return list(pool.map(lambda number: run_job(client, number), range(start, end)))

        began, jobs, first = time.monotonic(), run(0, tenth), megabytes(server)
        with ThreadPoolExecutor(1) as pool:
            killer = pool.submit(kill_in_turn, server, arguments.seconds_between_kills, stop)
            try:
                jobs += run(tenth, count - tenth)
            finally:
                stop.set()
        kills, doomed = killer.result()
        time.sleep(6)  # Until the dead workers no longer count as ready.
        jobs += run(count - tenth, count)
        last, seconds = megabytes(server), time.monotonic() - began
        results = Counter(path.parent.name for path in client.artifacts.glob("*/result-*"))
        recorded = f'smoothsdp_jobs{{state="succeeded"}} {count}.0' in client.get("/metrics").text
        orphans = [each for each in doomed if not is_gone(each)]
    print(f"{count} jobs from {arguments.clients} clients in {seconds:.0f} s. Kills: {dict(kills)}")
    print(f"{sum(job['attempts'] > 1 for job in jobs)} took more than one attempt, and the slowest")
    print(f"ended {max(map(seconds_taken, jobs)):.1f} s after it was accepted.")
    print(f"All processes: {first:.0f} MB after the first tenth, {last:.0f} MB at the end.")
    is_exact = recorded and results == Counter(job["id"] for job in jobs) and len(results) == count
    misses = {"one result each": not is_exact, "orphans": orphans, "memory": last > 1.1 * first}
    return report([name for name, is_missed in misses.items() if is_missed])


if __name__ == "__main__":
    sys.exit(main())
