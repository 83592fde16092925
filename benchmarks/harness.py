"""What the benchmarks share."""

import csv
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import psutil

from support.processes import Processes


@dataclass
class Peak:
    """Gigabytes."""

    largest: float = 0.0
    total: float = 0.0


def data_folder(name: str) -> Path:
    if not (root := os.environ.get("SMOOTHSDP_TEST_DATA")):
        print("Skipped: SMOOTHSDP_TEST_DATA does not name the folder of public test files.")
        sys.exit(0)
    return Path(root) / name


def graphs_in(folder: Path) -> list[Path]:
    graphs = [path for path in folder.iterdir() if path.is_file() and path.suffix != ".csv"]
    return sorted(graphs, key=lambda path: [int(part) for part in re.findall(r"\d+", path.name)])


def published_values(folder: Path) -> dict[str, dict[str, str]]:
    """The rows of the folder's table1.csv by graph, if it has one."""
    table = folder / "table1.csv"
    lines = table.read_text().splitlines() if table.exists() else []
    return {row["graph"]: row for row in csv.DictReader(lines)}


def report(misses: list[str]) -> int:
    """Prints the targets that were missed, and returns the exit code."""
    if misses:
        print("\nMissed:", "; ".join(misses))
    return bool(misses)


@dataclass(frozen=True)
class Service:
    url: str
    process: psutil.Process

    def solve(self, *parts: str) -> dict:
        """The finished job for these parts of a form, sent by curl."""
        form = [word for part in parts for word in ("-F", part)]
        command = ["curl", "-sS", "--noproxy", "*", "-H", "Prefer: wait=600", *form]
        job = json.loads(subprocess.check_output([*command, f"{self.url}/solve"]))
        if not job.get("summary"):
            sys.exit(f"{parts} was not solved: {job}")
        return job

    def arrays(self, job: dict) -> dict:
        answer = httpx.get(self.url + job["links"]["result_npz"], trust_env=False, timeout=600)
        return dict(np.load(io.BytesIO(answer.content)))

    @contextmanager
    def watching_memory(self) -> Iterator[Peak]:
        """Samples the resident memory of all the service's processes, 100 times a second."""
        peak, stop = Peak(), threading.Event()

        def watch() -> None:
            while not stop.wait(0.01):
                with suppress(psutil.NoSuchProcess):
                    processes = [self.process, *self.process.children(recursive=True)]
                    sizes = [process.memory_info().rss / 1e9 for process in processes]
                    peak.largest = max(peak.largest, *sizes)
                    peak.total = max(peak.total, sum(sizes))

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield peak
        finally:
            stop.set()
            watcher.join()


@contextmanager
def fresh_service(threads: int) -> Iterator[Service]:
    """A `smoothsdp serve` on loopback, with one worker and an empty data folder."""
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        process, client = processes.serve(threads=threads)
        yield Service(str(client.base_url), process)


def print_row(*cells: object) -> None:
    """Under `scripts/bench --save`, the row goes to the benchmark's CSV file too."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if path := os.environ.get("SMOOTHSDP_BENCH_CSV"):
        with Path(path).open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(cells)


def print_header(*columns: str) -> None:
    print_row(*columns)
    print("|", " | ".join(["---"] * len(columns)), "|")
