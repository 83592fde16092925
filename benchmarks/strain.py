"""How the service answers under strain, on loopback and with default settings.

    scripts/bench strain

It times status polls while a solve runs and 200 MB are uploaded, the way back from each fault, the
refusal while Redis hangs, and the overrun of time limits. The exit code is 1 if the polls' p99 is
over 50 ms, a recovery over 30 s, or the refusal over 3 s.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from harness import print_header, print_row, report
from support import graphs
from support.processes import TINY, Client, Processes, eventually, find_parts, slow_request

FAULTS = {
    "the solve process": "smoothsdp_worker.solve_child",
    "the worker": "worker",
    "the API": "api",
    "Valkey": "valkey-server",
}


def polls(client: Client, folder: Path) -> np.ndarray:
    """Milliseconds."""
    np.save(folder / "C.npy", graphs.symmetric_normal(5000))
    subprocess.run(["sync"], check=True)
    running, times = client.start("trust_regions", **slow_request()), []
    form = ["-F", f"C=@{folder}/C.npy", "-F", 'constraints={"type":"diagonal"}']
    command = ["curl", "-sSf", "--noproxy", "*", *form, f"{client.base_url}/solve"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as upload:
        while upload.poll() is None:
            began = time.perf_counter()
            assert client.get(f"/jobs/{running}").json()["state"] == "running"
            times.append(1e3 * (time.perf_counter() - began))
            time.sleep(0.005)
        for job_id in (json.load(upload.stdout)["id"], running):
            client.delete(f"/jobs/{job_id}")
    return np.array(times)


def recovery(server: psutil.Process, client: Client, part: str) -> float:
    """Seconds from a kill until the running job is seen to make progress again."""
    job_id = client.start("trust_regions", **slow_request())
    find_parts(server, part)[0].kill()
    began, seen = time.monotonic(), set()

    def has_moved() -> bool:
        seen.add((client.job(job_id).get("progress") or {}).get("objective"))
        return len(seen - {None}) > 2

    eventually(has_moved)
    seconds = time.monotonic() - began
    client.delete(f"/jobs/{job_id}")
    return seconds


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server, client = processes.serve()
        times = polls(client, Path(folder))
        p50, p99 = np.percentile(times, [50, 99])
        print(f"{len(times)} polls: median {p50:.1f} ms, p99 {p99:.1f} ms, most {times.max():.0f}.")
        back = {name: recovery(server, client, part) for name, part in FAULTS.items()}
        print("Seconds to recover:", ", ".join(f"{k} {v:.1f}" for k, v in back.items()))

        (valkey,) = find_parts(server, "valkey-server")
        valkey.suspend()
        refusal = client.post("/solve", json=TINY)
        valkey.resume()
        seconds = refusal.elapsed.total_seconds()
        print(f"With Valkey frozen, POST answers {refusal.status_code} after {seconds:.1f} s.\n")

        print_header("nodes", "time_limit", "solve and rounding", "status")
        for n, limit in [(10**4, 0.1), (10**4, 1), (10**5, 1), (10**5, 5), (10**6, 10)]:
            data = {"kind": "maxcut", "options": json.dumps({"time_limit": limit})}
            files = {"graph": graphs.gset_text(graphs.random_graph(n, 6))}
            summary = client.job(client.submit(data=data, files=files), wait=120)["summary"]
            taken = summary["stats"]["solve_seconds"] + summary["stats"]["rounding_seconds"]
            print_row(f"{n:,}", limit, f"{taken:.2f}", summary["status"])
    misses = {"polls": p99 > 50, "recovery": max(back.values()) > 30, "the refusal": seconds > 3}
    return report([name for name, is_missed in misses.items() if is_missed])


if __name__ == "__main__":
    sys.exit(main())
