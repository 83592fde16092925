"""Starting, stopping and losing the service's processes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from support.machines import metric
from support.processes import (
    SMOOTHSDP,
    TINY,
    Processes,
    Restartable,
    busy_request,
    clean_environment,
    eventually,
    find_parts,
    free_port,
    is_gone,
)

SOLVE = "smoothsdp_worker.solve_child"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """It saves a checkpoint only when it is told to stop."""
    settings = {"checkpoint_seconds": 3600, "max_attempts": 2, "stop_grace_seconds": 1}
    with Processes(tmp_path_factory.mktemp("processes")) as processes:
        yield Restartable(processes, memory_limit="1500MB", **settings)


def test_ctrl_c_stops_everything_and_a_restart_loses_nothing(served):
    server, client = served.running()
    done = client.post("/solve", json=TINY, headers={"Prefer": "wait=60"}).json()
    result = client.get(done["links"]["result"]).json()
    interrupted = client.start("rounding", json=busy_request(4))
    earlier = set(client.artifacts.glob("*/problem.npz"))
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.post, "/solve", json=TINY, headers={"Prefer": "wait=100"})
        eventually(lambda: set(client.artifacts.glob("*/problem.npz")) - earlier)
        parts = server.children(recursive=True)
        os.killpg(server.pid, signal.SIGINT)
        assert server.wait(60) == 0
    assert len(parts) == 7  # Three parts with their watchers, and the solve process.
    assert all(map(is_gone, parts))
    assert "Traceback" not in server.log.read_text()
    assert waiting.result().status_code == 202

    _, client = served.start()
    assert client.job(done["id"]) == done
    assert client.get(done["links"]["result"]).json() == result
    assert client.job(waiting.result().json()["id"], wait=60)["state"] == "succeeded"
    job = client.job(interrupted, wait=60)
    assert (job["state"], job["attempts"]) == ("succeeded", 2)
    assert job["summary"]["stats"]["resumed_seconds"] > 0


def test_killing_the_supervisor_orphans_nothing_and_a_new_one_starts_at_once(served):
    server, client = served.running()
    watchers = find_parts(server, "sh")
    for watcher in watchers:
        watcher.kill()
    eventually(lambda: len(set(find_parts(server, "sh")) - set(watchers)) == 3)
    job_id, parts = client.start("rounding", json=busy_request(3)), server.children(recursive=True)
    server.kill()
    second, client = served.start()
    assert all(map(is_gone, parts))
    job = client.job(job_id, wait=60)
    assert job["state"] == "succeeded"
    assert job["summary"]["stats"]["resumed_seconds"] > 0, "Valkey outlived the worker"

    for flags, message in [
        (["--port", client.base_url.port, "--data-dir", "other"], "try another --port"),
        (["--port", free_port(), "--data-dir", "data"], "is in use by another smoothsdp"),
        (["--workers", 0], "--workers is not valid"),
    ]:
        third = served.processes.start([*SMOOTHSDP, "serve", *flags])
        assert third.wait(60) == 1
        assert message in third.log.read_text()
    assert (second.poll(), client.is_ready()) == (None, True)


def test_a_supervisor_that_is_killed_while_it_starts_orphans_nothing(processes):
    server = processes.start([*SMOOTHSDP, "serve", "--port", free_port(), "--data-dir", "data"])
    eventually(lambda: find_parts(server, "api"))
    parts = server.children(recursive=True)
    server.kill()
    assert eventually(lambda: all(map(is_gone, parts)))


def test_a_signal_to_every_process_costs_a_job_nothing(served):
    """That is how systemd stops a unit. The supervisor gets it first, and then last."""
    server, client = served.running()
    losses = metric(client, "attempts_lost_total")
    job_id, checkpoints = client.submit(json=busy_request(4)), set()
    for restarts in range(2):
        eventually(lambda: (client.job(job_id)["progress"] or {}).get("phase") == "rounding")  # noqa: B023
        parts = server.children(recursive=True)
        for process in [server, *parts][:: (-1) ** restarts]:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        assert server.wait(60) == 0
        assert all(map(is_gone, parts))
        log = server.log.read_text()
        of_job = "".join(line for line in log.splitlines() if job_id in line)
        assert "handed back" in of_job
        assert "started again" not in log
        assert of_job.count("resumes from a checkpoint") == restarts
        checkpoints |= set(client.artifacts.glob(f"{job_id}/checkpoint-*.npz"))
        assert len(checkpoints) == restarts + 1
        server, client = served.start()
    job = client.job(job_id, wait=60)
    assert (job["state"], job["attempts"]) == ("succeeded", 3)
    assert job["summary"]["stats"]["resumed_seconds"] > 0
    assert metric(client, "attempts_lost_total") == losses


def test_a_crashed_solve_is_retried_and_then_failed_while_the_worker_goes_on(served):
    server, client = served.running()
    job_id = client.start("rounding", json=busy_request(100))
    find_parts(server, SOLVE)[0].kill()
    eventually(lambda: client.job(job_id)["attempts"] == 2 and find_parts(server, SOLVE))[0].kill()
    job = client.job(job_id, wait=60)
    assert (job["state"], job["error"]["code"]) == ("failed", "solver_crashed")
    assert "SIGKILL" in client.get(job["links"]["result"]).json()["detail"]

    job_id = client.start("rounding", json=busy_request(100))
    find_parts(server, SOLVE)[0].suspend()  # Like a kernel that does not return.
    assert (
        client.post(f"/jobs/{job_id}/cancel", headers={"Prefer": "wait=60"}).json()["state"]
        == "cancelled"
    )

    huge = {"shape": [300_000, 300_000], "row": [], "col": [], "data": []}
    job_id = client.submit(json=TINY | {"C": huge, "options": {"initial_rank": 1000}})
    assert client.job(job_id, wait=60)["error"]["code"] == "out_of_memory"
    assert client.solve(json=TINY)["status"] == "optimal"


def test_listening_beyond_loopback_takes_keys_or_consent(processes):
    # This address is reserved for documentation, so nothing is ever bound to it.
    flags = ["--host", "192.0.2.1", "--port", free_port()]
    for command, settings, message in [
        ("api", {}, "set SMOOTHSDP_API_KEYS"),
        ("serve", {}, "set SMOOTHSDP_API_KEYS"),
        ("serve", {"api_keys": " , "}, "SMOOTHSDP_API_KEYS is not valid"),
        ("serve", {"api_keys": "k"}, "cannot listen"),
        ("serve", {"allow_unauthenticated": "true"}, "cannot listen"),
    ]:
        environment = clean_environment(data_dir="data", **settings)
        process = processes.start([*SMOOTHSDP, command, *flags], environment)
        assert process.wait(60) == 1
        assert message in process.log.read_text()
