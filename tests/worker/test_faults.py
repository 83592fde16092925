"""Each fault must end with every accepted job finished, and exactly one result for it."""

import signal

import numpy as np
import pytest

import smoothsdp
from support import programs
from support.machines import ended, metric
from support.processes import (
    TINY,
    Processes,
    Restartable,
    busy_request,
    eventually,
    find_parts,
    is_gone,
    search_request,
    slow_request,
    worker_of,
)

SETTINGS = {"lease_seconds": 2, "checkpoint_seconds": 0.2, "threads": 1}
SOLVE = "smoothsdp_worker.solve_child"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("faults")) as processes:
        yield Restartable(processes, **SETTINGS)


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("two")) as processes:
        server, client = processes.serve("--workers", 2, **SETTINGS)
        eventually(lambda: metric(client, "workers") == 2)
        yield server, client


def accept_jobs(client):
    """One that runs for longer than its lease and has a checkpoint, and some behind it."""
    running = client.submit(**slow_request(time_limit=4))
    checkpoints = client.artifacts / running
    eventually(lambda: list(checkpoints.glob("checkpoint-*.npz")))
    seen = client.job(running)["progress"]
    eventually(lambda: client.job(running)["progress"] != seen)
    return [running, *(client.submit(json=TINY) for _ in range(3))]


def finished(client, ids):
    """The first of the jobs, once each has ended with one result."""
    for job_id in ids:
        eventually(lambda job_id=job_id: client.job(job_id, wait=60).get("finished_at"))
        assert client.job(job_id)["state"] == "succeeded"
        folder = client.artifacts / job_id
        eventually(lambda folder=folder: len(list(folder.iterdir())) == 2)
        (result,) = folder.glob("result-*.npz")
        assert client.get(f"/jobs/{job_id}/result.npz").content == result.read_bytes()
    return client.job(ids[0])


@pytest.mark.parametrize(
    ("part", "number", "attempts"),
    [
        (SOLVE, signal.SIGKILL, {2}),
        ("worker", signal.SIGKILL, {2}),
        ("worker", signal.SIGTERM, {2}),
        ("api", signal.SIGKILL, {1}),
        ("valkey-server", signal.SIGKILL, {1, 2}),
    ],
)
def test_a_part_is_killed(served, part, number, attempts):
    server, client = served.running()
    ids = accept_jobs(client)
    (victim,) = find_parts(server, part)
    family = [victim, *victim.children(recursive=True)]
    victim.send_signal(number)
    job = finished(client, ids)
    assert job["attempts"] in attempts
    assert (job["summary"]["stats"]["resumed_seconds"] > 0) == (job["attempts"] == 2)
    assert all(map(is_gone, family))


def test_an_augmented_lagrangian_is_handed_back_resumed_and_cancelled(served):
    server, client = served.running()
    request = programs.theta(np.random.default_rng(0), 30, False)
    file = programs.sdpa_text([60], *request[1:4])
    form = {"kind": "sdpa", "options": '{"tolerance": 1e-15, "method": "low_rank"}'}
    job_id = client.start("trust_regions", data=form, files={"problem": file})
    find_parts(server, "worker")[0].terminate()
    eventually(lambda: client.job(job_id)["attempts"] == 2)
    eventually(lambda: (client.job(job_id)["progress"] or {}).get("phase") == "trust_regions")
    client.post(f"/jobs/{job_id}/cancel", headers={"Prefer": "wait=60"})
    result = client.get(f"/jobs/{job_id}/result").json()
    assert (result["status"], result["stats"]["resumed_seconds"] > 0) == ("cancelled", True)
    assert smoothsdp.verify({"kind": "sdpa", "problem": file}, result).failures == []
    assert "No feasible X has a value above" in client.get(f"/jobs/{job_id}/report").text


def test_everything_is_killed_at_once(served):
    server, client = served.running()
    ids = accept_jobs(client)
    for process in [server, *server.children(recursive=True)]:
        process.kill()
    job = finished(served.start()[1], ids)
    assert job["attempts"] == 2
    assert job["summary"]["stats"]["resumed_seconds"] > 0


def test_a_worker_is_frozen_past_its_lease_and_then_woken(two_workers):
    server, client = two_workers
    job_id = client.start("rounding", json=busy_request(1.5))
    log, worker = server.log.read_text, worker_of(server, job_id)
    worker.suspend()
    job = client.job(job_id, wait=60)
    assert (job["state"], job["attempts"]) == ("succeeded", 2)
    worker.resume()
    eventually(lambda: "so this attempt ends" in log())
    assert finished(client, [job_id]) == job


def test_a_search_on_two_workers_loses_no_subtree_with_either(two_workers):
    server, client = two_workers
    job_id = client.start("search", json=(request := search_request(150)))
    folder, owner = client.artifacts / job_id, worker_of(server, job_id)
    (borrower,) = set(find_parts(server, "worker")) - {owner}
    eventually(lambda: metric(client, 'parcels_total{outcome="returned"}'))
    assert client.solve(json=TINY)["status"] == "optimal", "a job that waits goes first"
    assert "Search" in client.get(f"/jobs/{job_id}/report").text

    eventually(lambda: len(list(folder.glob("parcel-*"))) == 2)  # One in work, and one on offer.
    borrower.kill()
    earlier = client.job(job_id)["progress"]
    for _ in range(2):  # The second checkpoint from now is sure to be younger than that progress.
        (checkpoint,) = folder.glob("checkpoint-*.npz")
        saved = checkpoint.stat().st_mtime_ns
        eventually(lambda: checkpoint.stat().st_mtime_ns != saved)  # noqa: B023
    owner.kill()
    client.post(f"/jobs/{job_id}/cancel")
    job = ended(client, job_id)
    search = job["summary"]["search"]
    assert (job["attempts"], search["status"]) == (2, "cancelled")
    assert search["workers"] in (2, 3)  # The borrower's successor may have started in time to help.
    assert search["nodes"] >= earlier["nodes"]
    assert job["progress"]["bound"] == search["bound"] <= earlier["bound"]
    eventually(lambda: len(list(folder.iterdir())) == 2)
    result = smoothsdp.Result.load(*folder.glob("result-*.npz"))
    assert result.search.tree
    assert smoothsdp.verify(request, result).failures == []


def test_a_redis_that_hangs_gets_503_and_leaves_nothing(served):
    server, client = served.running()
    (valkey,) = find_parts(server, "valkey-server")
    before = client.get("/jobs").json(), set(client.artifacts.iterdir())
    valkey.suspend()
    try:
        refusal = client.post("/solve", json=TINY)
    finally:
        valkey.resume()
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "2")
    assert (client.get("/jobs").json(), set(client.artifacts.iterdir())) == before
    assert client.solve(json=TINY)["status"] == "optimal"
