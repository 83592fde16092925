"""Disks that are full or read-only, which only the tests' own mount namespaces see."""

import os
import shlex
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import redis

from support.processes import (
    ROOT,
    SMOOTHSDP,
    TINY,
    Client,
    busy_request,
    clean_environment,
    eventually,
    find_parts,
    free_port,
)

UNSHARE = ["unshare", "--map-root-user", "--mount"]
KERNELS = ROOT / "core/smoothsdp/solver/kernels"


class Machine:
    """A view of this machine in which the data folder is a small disk."""

    def __init__(self, processes, name="data"):
        trial = [*UNSHARE, "mount", "-t", "tmpfs", "trial", processes.folder]
        if not all(map(shutil.which, ["unshare", "nsenter"])) or subprocess.call(trial):
            pytest.skip("this system does not let a user make a mount namespace")
        self.processes, self.data = processes, processes.folder / name
        holder = processes.start([*UNSHARE, "sh", "-c", "echo made; exec sleep 3600"])
        eventually(lambda: "made" in holder.log.read_text())
        self.enter = ["nsenter", f"--target={holder.pid}", "-U", "-m", "--preserve-credentials"]
        self.data.mkdir()
        self.run("mount", "-t", "tmpfs", "-o", "size=16m", "small", self.data)
        self.disk = Path(f"/proc/{holder.pid}/root{self.data}")

    def run(self, *command, **variables):
        environment = clean_environment() | variables
        return subprocess.check_output([*self.enter, *command], env=environment, text=True)

    def make_read_only(self):
        places = ["/", "/tmp", "/var/tmp", "/dev/shm", ROOT, sys.prefix, Path.home()]
        places += [self.processes.folder, os.environ.get("TMPDIR", "/")]
        for place in filter(os.path.exists, places):
            mount = self.run("findmnt", "-fno", "TARGET", "--target", place).strip()
            self.run("mount", "-o", "remount,bind,ro", mount)
            self.run("sh", "-c", f"! test -w {shlex.quote(str(place))}")

    def start(self, *words, **settings):
        environment = clean_environment(data_dir=self.data, **settings)
        return self.processes.start([*self.enter, *SMOOTHSDP, *words], environment)

    def serve(self, **settings):
        """It returns once the service answers, which on a full disk is before it is ready."""
        server = self.start("serve", port=(port := free_port()), **settings)
        eventually(lambda: server.poll() is not None or f":{port}" in server.log.read_text(), 300)
        assert server.poll() is None, server.log.read_text()
        return server, Client(port)

    def fill(self):
        with (self.disk / "foreign").open("ab", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 20))

    @contextmanager
    def kept_full(self):
        """Another program takes every byte as soon as it is free."""
        done = threading.Event()

        def take():
            while not done.wait(0.001):
                self.fill()

        self.fill()
        (thread := threading.Thread(target=take)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def valkey_of(server):
    url = find_parts(server, "api")[0].environ()["SMOOTHSDP_REDIS_URL"]
    valkey = redis.Redis.from_url(url, retry=None, socket_timeout=120)
    eventually(valkey.ping)
    return valkey


def await_log_off(server):
    """Until then a write may end Valkey, or be refused."""
    with valkey_of(server) as valkey:
        eventually(lambda: not valkey.info("persistence")["aof_enabled"])


def exits(server):
    """How often Valkey has ended by itself."""
    return server.log.read_text().count("Valkey ended")


def stop(server):
    server.terminate()
    assert server.wait(60) == 0
    assert "Traceback" not in server.log.read_text()


def solved(client, request=TINY):
    job = client.job(client.submit(json=request), wait=60)
    assert job["state"] == "succeeded"
    return job["id"]


def delete(client, job_id):
    assert client.get(f"/jobs/{job_id}/result").json()["status"] == "optimal"
    assert client.delete(f"/jobs/{job_id}").status_code == 204
    assert client.get(f"/jobs/{job_id}").status_code == 404


def is_refused_for_space(response):
    return response.status_code == 503 and "disk is nearly full" in response.text


def first_accepted(client):
    return eventually(lambda: client.post("/solve", json=TINY).json().get("id"))


def bulky_request(seed):
    """It is solved at once, and takes about half a megabyte."""
    half = np.random.default_rng(seed).normal(size=(250, 250))
    return {"C": (half + half.T).tolist(), "constraints": {"type": "trace"}}


def test_jobs_that_fill_the_disk_leave_valkey_its_reserve(processes):
    machine = Machine(processes)
    server, client = machine.serve(disk_reserve_bytes="4MiB")
    accepted = []
    while (response := client.post("/solve", json=bulky_request(len(accepted)))).is_success:
        accepted.append(response.json()["id"])
    assert is_refused_for_space(response)
    assert {client.job(each, wait=60)["state"] for each in accepted} == {"succeeded"}

    with valkey_of(server) as valkey:  # As much as the heartbeats of a day: more than the disk.
        for _ in range(200):
            valkey.set("heartbeat", bytes(100_000))
            eventually(lambda: valkey.info("persistence")["aof_current_size"] < 2 << 20)
    for each in accepted[:8]:  # More than the log and the ballast can have grown by.
        delete(client, each)
    assert solved(client)
    assert "started again" not in server.log.read_text()
    assert "is full" not in server.log.read_text()


def test_the_service_outlasts_another_program_that_fills_the_disk(processes):
    machine = Machine(processes)
    server, client = machine.serve(max_attempts=1)
    done = [solved(client) for _ in range(30)]
    unfinished = [client.start("rounding", json=busy_request(8)), client.submit(json=TINY)]

    # Once. What is deleted then stays so, even if Valkey is killed.
    machine.fill()
    eventually(lambda: "is full" in server.log.read_text())
    assert is_refused_for_space(client.post("/solve", json=TINY))
    manifest = machine.disk / "valkey/appendonlydir/appendonly.aof.manifest"
    earlier = manifest.read_text()
    delete(client, gone := done.pop())
    eventually(lambda: manifest.read_text() != earlier)
    find_parts(server, "valkey-server")[0].kill()
    eventually(lambda: client.get(f"/jobs/{gone}").status_code == 404)

    # Again and again, and through a restart.
    with machine.kept_full():
        await_log_off(server)
        earlier_exits = exits(server)
        for _ in range(14):
            delete(client, done.pop())
        with valkey_of(server) as valkey:
            valkey.set("heartbeat", bytes(1 << 20))  # More than the ballast makes room for.
        stop(server)
        assert exits(server) == earlier_exits
        server, client = machine.serve(max_attempts=1)
        assert "not taking new jobs" in server.log.read_text()
        for _ in range(14):
            delete(client, gone := done.pop())
        assert is_refused_for_space(client.post("/solve", json=TINY))

    (machine.disk / "foreign").unlink()
    unfinished.append(first_accepted(client))
    assert "started again" not in server.log.read_text()
    assert client.job(unfinished[-1], wait=60)["state"] == "succeeded"
    find_parts(server, "valkey-server")[0].kill()
    for each in [*unfinished, *done]:
        eventually(lambda each=each: client.job(each).get("state") == "succeeded")
    assert client.get(f"/jobs/{gone}").status_code == 404
    assert (machine.disk / "valkey/ballast").stat().st_size > 0


def test_no_job_is_accepted_while_valkey_has_no_log(processes):
    """The artifacts are on another disk, so only Valkey can refuse. Its own starts out full."""
    machine = Machine(processes)
    machine.fill()
    server, client = machine.serve(artifact_url=processes.folder / "artifacts")
    eventually(client.is_ready, 300)
    assert client.post("/solve", json=TINY).status_code == 503
    assert client.get("/jobs").json()["jobs"] == []
    (machine.disk / "foreign").unlink()
    job_id = first_accepted(client)
    assert client.job(job_id, wait=60)["state"] == "succeeded"
    server.suspend()  # So Valkey meets the full disk before the supervisor sees it, and exits.
    eventually(lambda: server.status() == psutil.STATUS_STOPPED)
    with valkey_of(server) as valkey, machine.kept_full():
        with pytest.raises(redis.ConnectionError):
            valkey.set("heartbeat", bytes(1 << 20))
        server.resume()
        eventually(lambda: client.job(job_id).get("state") == "succeeded")
        assert client.post("/solve", json=TINY).status_code == 503
        await_log_off(server)
        assert "its disk is full" in client.post("/solve", json=TINY).json()["detail"]
        delete(client, job_id)
    assert not list((processes.folder / "artifacts").glob("*/problem.npz"))
    assert exits(server) == 1
    assert "can lose jobs" not in server.log.read_text()


def test_serve_needs_only_its_data_folder(service, processes):
    machine = Machine(processes, "too long for a socket" * 5)
    machine.make_read_only()
    server, client = machine.serve()
    assert solved(client, bulky_request(0))  # Its validation takes a process of its own.
    stop(server)
    assert {each.name for each in machine.disk.iterdir()} == {
        "artifacts", "lock", "parts.lock", "valkey"
    }  # fmt: skip


def test_the_api_and_a_worker_need_only_their_data_folder(service, processes):
    machine = Machine(processes)
    machine.make_read_only()
    processes.start_valkey(redis_port := free_port())
    settings = {"redis_url": f"redis://127.0.0.1:{redis_port}", "port": free_port()}
    parts = [machine.start(role, **settings) for role in ("api", "worker")]
    client = Client(settings["port"])
    eventually(lambda: any(part.poll() is not None for part in parts) or client.is_ready(), 300)
    assert solved(client, bulky_request(0))


COMPILED = """
from numba.core import event
from smoothsdp.compiling import compile_kernels
with event.install_recorder("numba:compile") as recorder:
    compile_kernels()
functions = [each.data["dispatcher"].py_func for _, each in recorder.buffer]
print(*{f"{f.__module__}.{f.__name__}" for f in functions})
"""


def test_read_only_kernels_are_loaded_and_the_missing_are_compiled(service, processes):
    machine = Machine(processes)
    if os.environ.get("NUMBA_CACHE_DIR"):
        pytest.skip("the kernels are not compiled into the checkout")
    fewer = shutil.copytree(
        KERNELS / "__pycache__",
        processes.folder / "fewer",
        ignore=shutil.ignore_patterns("vectors.add_scaled*", "*.tmp.*"),
    )
    machine.make_read_only()
    variables = {"NUMBA_CACHE_DIR": str(processes.folder / "kernels")}
    machine.run("mount", "--bind", "-o", "ro", fewer, KERNELS / "__pycache__")
    compiled = machine.run(sys.executable, "-c", COMPILED, **variables).split()
    assert {name for name in compiled if "smoothsdp" in name} == {
        "smoothsdp.solver.kernels.vectors.add_scaled"
    }


KERNEL = """
from smoothsdp.solver.kernels.jit import kernel
answer = kernel(lambda: {})
print(answer(), len(answer.stats.cache_hits))
"""


def test_a_stale_or_full_cache_folder_stops_no_kernel(processes):
    machine, script = Machine(processes), processes.folder / "script.py"

    def answer_and_hits(number):
        script.write_text(KERNEL.format(number))
        return machine.run(sys.executable, script, NUMBA_CACHE_DIR=str(machine.data)).split()

    assert answer_and_hits(1) == ["1", "0"]
    machine.fill()
    assert answer_and_hits(2) == ["2", "0"]
    machine.make_read_only()
    machine.run("mount", "-o", "remount,bind,ro", machine.data)
    assert answer_and_hits(1) == ["1", "1"]
    assert answer_and_hits(3) == ["3", "0"]
