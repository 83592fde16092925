"""Starting, stopping and losing the service's processes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from support.processes import (
    SMOOTHSDP,
    Client,
    busy_request,
    clean_environment,
    eventually,
    free_port,
    is_gone,
)

TINY = {"C": [[0, 1], [1, 0]], "constraints": {"type": "diagonal"}}


def running(client, seconds):
    job_id = client.submit(json=busy_request(seconds))
    eventually(lambda: (client.job(job_id)["progress"] or {}).get("phase") == "rounding")
    return job_id


def solve_process(parent):
    children = parent.children(recursive=True)
    return next((c for c in children if not is_gone(c) and "solve_child" in c.cmdline()[-1]), None)


def test_ctrl_c_stops_everything_and_a_restart_loses_nothing(processes):
    server, client = processes.serve()
    done = client.post("/solve", json=TINY, headers={"Prefer": "wait=60"}).json()
    result = client.get(done["links"]["result"]).json()
    interrupted = running(client, 4)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.post, "/solve", json=TINY, headers={"Prefer": "wait=100"})
        eventually(lambda: len(list(processes.folder.glob("data/artifacts/*/problem.npz"))) == 3)
        parts = server.children(recursive=True)
        os.killpg(server.pid, signal.SIGINT)
        assert server.wait(60) == 0
    assert len(parts) == 4
    assert all(map(is_gone, parts))
    assert "Traceback" not in server.log.read_text()
    assert waiting.result().status_code == 202

    _, client = processes.serve()
    assert client.job(done["id"]) == done
    assert client.get(done["links"]["result"]).json() == result
    assert client.job(waiting.result().json()["id"], wait=60)["state"] == "succeeded"
    job = client.job(interrupted, wait=60)
    assert (job["state"], job["attempts"]) == ("succeeded", 2)


def test_killing_the_supervisor_orphans_nothing(processes):
    server, _ = processes.serve("--workers", 2)
    parts = eventually(lambda: len(found := server.children(recursive=True)) == 6 and found)
    server.kill()
    assert eventually(lambda: all(map(is_gone, parts)))


def test_a_port_or_folder_in_use_is_named(processes):
    _, client = processes.serve()
    for flags, message in [
        (["--port", client.base_url.port, "--data-dir", "other"], "try another --port"),
        (["--port", free_port(), "--data-dir", "data"], "is in use by another smoothsdp"),
        (["--workers", 0], "--workers is not valid"),
    ]:
        second = processes.start([*SMOOTHSDP, "serve", *flags])
        assert second.wait(60) == 1
        assert message in second.log.read_text()
    assert client.is_ready()


def test_a_crashed_solve_is_retried_and_then_failed_while_the_worker_goes_on(processes):
    server, client = processes.serve(max_attempts=2, memory_limit="1500MB")
    job_id = running(client, 100)
    solve_process(server).kill()
    eventually(lambda: client.job(job_id)["attempts"] == 2 and solve_process(server)).kill()
    job = client.job(job_id, wait=60)
    assert (job["state"], job["error"]["code"]) == ("failed", "solver_crashed")
    assert "SIGKILL" in client.get(job["links"]["result"]).json()["detail"]

    huge = {"shape": [300_000, 300_000], "row": [], "col": [], "data": []}
    job_id = client.submit(json=TINY | {"C": huge, "options": {"initial_rank": 1000}})
    assert client.job(job_id, wait=60)["error"]["code"] == "out_of_memory"
    assert client.solve(json=TINY)["status"] == "optimal"


@pytest.fixture
def apart(processes):
    """Settings for parts that run on their own, with the API started."""
    port, redis_port = free_port(), free_port()
    environment = clean_environment(
        port=port,
        redis_url=f"redis://127.0.0.1:{redis_port}/0",
        artifact_url=processes.folder / "artifacts",
        lease_seconds=2,
    )
    processes.start([*SMOOTHSDP, "api"], environment)
    client = Client(port)
    eventually(lambda: client.get("/health/live").status_code == 200)
    return client, redis_port, lambda: processes.start([*SMOOTHSDP, "worker"], environment)


def test_ready_names_what_is_missing_and_a_queued_job_waits_for_it(processes, apart):
    client, redis_port, start_worker = apart
    assert "Redis is unavailable" in client.get("/health/ready").json()["detail"]
    assert client.post("/solve", json=TINY).status_code == 503
    assert list((processes.folder / "artifacts").iterdir()) == []
    valkey = processes.start_valkey(redis_port)
    assert "no worker" in client.get("/health/ready").json()["detail"]
    job_id = client.submit(json=TINY)
    start_worker()
    assert client.job(job_id, wait=100)["state"] == "succeeded"

    job_id = running(client, 1)
    valkey.kill()
    valkey.wait()
    processes.start_valkey(redis_port)
    assert eventually(lambda: client.job(job_id, wait=60).get("state")) == "succeeded"
    assert client.solve(json=TINY)["status"] == "optimal"


def test_a_killed_workers_job_goes_to_another_and_outlasts_its_lease(processes, apart):
    client, redis_port, start_worker = apart
    processes.start_valkey(redis_port)
    worker = start_worker()
    job_id = running(client, 4)
    child = solve_process(psutil.Process(worker.pid))
    worker.kill()
    start_worker()
    job = client.job(job_id, wait=100)
    assert (job["state"], job["attempts"]) == ("succeeded", 2)
    assert is_gone(child)
