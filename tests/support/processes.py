"""The service's parts as real processes, on loopback."""

import json
import os
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import redis

from smoothsdp_service.supervisor import valkey_command
from support import graphs

ROOT = Path(__file__).parents[2]
SMOOTHSDP = [sys.executable, "-m", "smoothsdp_service"]
SERVE = [*SMOOTHSDP, "serve"]
# It trusts nobody. Each client would otherwise load all certificates.
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def clean_environment(**settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SMOOTHSDP_")}
    return environment | {f"SMOOTHSDP_{k.upper()}": str(v) for k, v in settings.items()}


def eventually(find, seconds=120):
    """The first true value of `find()`. The time only keeps a broken test from hanging."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds:
        with suppress(httpx.TransportError, redis.ConnectionError):
            if found := find():
                return found
        time.sleep(min(max(waited / 10, 0.05), 0.3))  # A look takes 5 ms from those who work.
    raise TimeoutError(f"{find} did not come true in {seconds} s")


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Processes:
    """Starts processes that log to a folder, and ends those that are left."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, command, environment=None):
        log = self.folder / f"process-{len(self._started)}.log"
        with log.open("w") as file:
            process = psutil.Popen(
                [str(word) for word in command],
                env=environment or clean_environment(),
                cwd=self.folder,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        process.log = log
        self._started.append(process)
        return process

    def start_valkey(self, port):
        listen = ["--bind", "127.0.0.1", "--port", str(port)]
        process = self.start(valkey_command(self.folder / "valkey", *listen))
        with redis.Redis("127.0.0.1", port, retry=None) as server:
            eventually(server.ping)
        return process

    def serve(self, *flags, launcher=SERVE, **settings):
        """A running `smoothsdp serve`, and a client for it."""
        port = free_port()
        process = self.start(
            [*launcher, "--port", port, "--data-dir", self.folder / "data", *flags],
            clean_environment(**settings),
        )
        client = Client(port)
        client.artifacts = self.folder / "data" / "artifacts"
        eventually(lambda: process.poll() is not None or client.is_ready(), 300)
        assert process.poll() is None, process.log.read_text()
        return process, client

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in reversed(self._started):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGCONT)
                process.terminate()
                try:
                    process.wait(20)
                except psutil.TimeoutExpired:
                    process.kill()


class Restartable:
    """A `smoothsdp serve` that tests may end. Each goes on with the one that the last has left,
    since a start takes far longer than most tests."""

    def __init__(self, processes, **settings):
        self.processes, self._settings, self._parts = processes, settings, None

    def start(self):
        self._parts = self.processes.serve(**self._settings)
        return self._parts

    def running(self):
        """The server and its client, once it is ready."""
        if not self._parts or self._parts[0].poll() is not None:
            return self.start()
        eventually(self._parts[1].is_ready)
        return self._parts


class Client(httpx.Client):
    def __init__(self, port, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        url = f"http://127.0.0.1:{port}"
        super().__init__(
            base_url=url, headers=headers, timeout=150, trust_env=False, verify=_NO_TLS
        )

    def is_ready(self):
        return self.get("/health/ready").status_code == 200

    def submit(self, **body):
        response = self.post("/solve", **body)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job_id, wait=0):
        return self.get(f"/jobs/{job_id}", headers={"Prefer": f"wait={wait}"}).json()

    def start(self, phase, **body):
        """The id of a new job, once that has reached this phase."""
        job_id = self.submit(**body)
        eventually(lambda: (self.job(job_id)["progress"] or {}).get("phase") == phase)
        return job_id

    def solve(self, **body):
        """The whole result of a request."""
        response = self.post("/solve", headers={"Prefer": "wait=120"}, **body)
        assert response.status_code == 200, response.text
        assert response.json()["state"] == "succeeded", response.text
        return self.get(response.json()["links"]["result"]).json()


TINY = {"C": [[0, 1], [1, 0]], "constraints": {"type": "diagonal"}}
SLOW_GRAPH = graphs.torus(120)
# A job that is only there to be running must leave a core to the test that waits for it.
_ONE_THREAD = {"threads": 1}


def slow_request(**options):
    """A form whose descent would take many minutes."""
    options = {"tolerance": 1e-15, "warm_up": False} | options
    data = {"kind": "maxcut", "options": json.dumps(options)}
    return {"data": data, "files": {"graph": graphs.gset_text(SLOW_GRAPH)}}


def find_parts(server, word):
    """The living descendants of this name, or whose command ends with this word."""
    found = []
    for child in server.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if not is_gone(child) and word in (child.name(), *child.cmdline()[-1:]):
                found.append(child)
    return found


def worker_of(server, job_id):
    """The worker that began the job last, by the log of `serve`."""
    lines = [line for line in server.log.read_text().splitlines() if '"started, attempt' in line]
    pid = [entry["process"] for entry in map(json.loads, lines) if entry["job_id"] == job_id][-1]
    return psutil.Process(pid)


def search_request(n, **options):
    """An exact cut of a complete graph with weights of ±1. At 150 nodes it takes many minutes."""
    weights = np.sign(graphs.symmetric_normal(n)) * (1 - np.eye(n))
    options = {"exact": True} | _ONE_THREAD | options
    return {"kind": "maxcut", "graph": weights.tolist(), "options": options}


def busy_request(seconds):
    """A job that takes this long on any machine: no cut of a five-cycle reaches its bound."""
    edges = [[k, (k + 1) % 5, 1.5] for k in range(5)]
    options = {"rounding_seconds": seconds} | _ONE_THREAD
    return {"kind": "maxcut", "graph": {"edges": edges}, "options": options}
