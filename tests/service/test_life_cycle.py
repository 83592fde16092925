"""Cancelling, deleting, listing, repeating and following jobs."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

import smoothsdp
from support import graphs
from support.processes import SLOW_GRAPH, TINY, busy_request, eventually, slow_request

SLOW_PROBLEM = {"kind": "maxcut", "graph": graphs.gset_text(SLOW_GRAPH)}
WAIT = {"Prefer": "wait=60"}


def test_cancel_keeps_the_iterate_with_a_valid_certificate(service):
    running = service.start("trust_regions", **slow_request())
    queued, seen = service.submit(json=TINY), service.job(running)["progress"]["objective"]
    job = service.post(f"/jobs/{queued}/cancel").json()
    assert (job["state"], job["attempts"], job["summary"]) == ("cancelled", 0, None)
    assert "cancelled before" in service.get(job["links"]["result"]).json()["detail"]

    job = service.post(f"/jobs/{running}/cancel", headers=WAIT).json()
    result = service.get(job["links"]["result"]).json()
    assert (job["state"], job["attempts"], result["status"]) == ("cancelled", 1, "cancelled")
    assert result["certificate"]["bound"] > result["objective"] >= seen
    assert smoothsdp.verify(SLOW_PROBLEM, result).failures == []
    assert service.post(job["links"]["cancel"]).json() == job
    assert service.job(queued)["attempts"] == 0


def test_cancel_ends_a_long_rounding(service):
    job_id = service.start("rounding", json=busy_request(1000))
    summary = service.post(f"/jobs/{job_id}/cancel", headers=WAIT).json()["summary"]
    assert (summary["status"], summary["rounding"]["value"]) == ("cancelled", 6)


def test_delete_stops_a_job_and_removes_all_of_it(service):
    done = service.post("/solve", json=TINY, headers=WAIT).json()["id"]
    running, queued = service.start("trust_regions", **slow_request()), service.submit(json=TINY)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.get, f"/jobs/{running}", headers=WAIT)
        for job_id in (done, queued, running):
            assert service.delete(f"/jobs/{job_id}").status_code == 204
            assert service.delete(f"/jobs/{job_id}").status_code == 404
            assert service.get(f"/jobs/{job_id}/result").status_code == 404
    assert waiting.result().status_code == 404
    assert service.solve(json=TINY)["status"] == "optimal"
    listed = {job["id"] for job in service.get("/jobs").json()["jobs"]}
    stored = {path.name for path in service.artifacts.iterdir()}
    assert not {done, queued, running} & (listed | stored)


def test_pages_go_from_the_newest_and_do_not_shift(service):
    ids = [service.post("/solve", json=TINY, headers=WAIT).json()["id"] for _ in range(5)]
    first = service.get("/jobs?limit=2&state=succeeded").json()
    service.solve(json=TINY)
    service.delete(f"/jobs/{ids[3]}")
    second = service.get(first["next"]).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[:0:-1]
    assert service.get("/jobs?state=running").json() == {"jobs": [], "next": None}
    refusal = service.get("/jobs?state=done")
    assert (refusal.status_code, "'succeeded'" in refusal.json()["detail"]) == (422, True)


def form(n):
    return {"data": {"kind": "maxcut"}, "files": {"graph": graphs.gset_text(graphs.cycle(n))}}


@pytest.mark.parametrize(
    ("body", "same", "other"),
    [
        ({"json": TINY}, {"json": dict(reversed(TINY.items()))}, {"json": TINY | {"C": [[1]]}}),
        (form(5), form(5), form(6)),
    ],
    ids=["json", "form"],
)
def test_an_idempotency_key_makes_one_job(service, request, body, same, other):
    headers, before = {"Idempotency-Key": request.node.name}, set(service.artifacts.iterdir())
    assert service.post("/solve", headers=headers, json={}).status_code == 422
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda each: service.submit(headers=headers, **each), [body, same] * 4))
    assert {path.name for path in set(service.artifacts.iterdir()) - before} == ids
    (job_id,) = ids
    refusal = service.post("/solve", headers=headers, **other)
    assert (refusal.status_code, job_id in refusal.json()["detail"]) == (422, True)
    service.delete(f"/jobs/{job_id}")
    assert service.submit(headers=headers, **other) != job_id


def events_of(service, job_id):
    with service.stream("GET", f"/jobs/{job_id}/events") as response:
        assert response.headers["Content-Type"].startswith("text/event-stream")
        for line in response.iter_lines():
            field, _, value = line.partition(": ")
            if field == "event":
                name = value
            elif field == "data":
                yield name, json.loads(value)


def test_events_follow_a_job_to_its_end(service):
    job_id, names, objectives = service.submit(**slow_request()), [], set()
    for name, job in events_of(service, job_id):
        names.append(name)
        objectives.add((job["progress"] or {}).get("objective"))
        if len(objectives) > 3:
            service.post(job["links"]["cancel"])
    assert names == ["progress"] * (len(names) - 1) + ["done"]
    assert list(events_of(service, job_id)) == [("done", job)] == [("done", service.job(job_id))]

    job_id = service.submit(json=busy_request(100))
    events = events_of(service, job_id)
    next(events)
    service.delete(f"/jobs/{job_id}")
    assert list(events)[-1] == ("deleted", {"id": job_id})


def test_metrics_count_the_jobs(service):
    def read():
        families = text_string_to_metric_families(service.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    service.solve(json=TINY)
    before = read()
    running, queued = service.start("rounding", json=busy_request(100)), service.submit(json=TINY)
    during = read()
    assert during["smoothsdp_queue_depth",] == during["smoothsdp_jobs", "running"] == 1
    service.post(f"/jobs/{running}/cancel")
    service.job(queued, wait=60)
    grown = {name: value - before[name] for name, value in read().items()}
    for state, count in {"succeeded": 1, "cancelled": 1, "failed": 0}.items():
        assert grown["smoothsdp_jobs", state] == grown["smoothsdp_jobs_ended_total", state] == count
    assert grown["smoothsdp_job_run_seconds_count",] == 2
    assert grown["smoothsdp_job_wait_seconds_bucket", "256.0"] == 2


def test_expiry_frees_the_artifacts_and_logs_name_the_job(processes):
    server, client = processes.serve(job_ttl_seconds=1, max_time_seconds=1.5, threads=1)
    job = client.post("/solve", headers=WAIT, **slow_request()).json()
    assert (job["attempts"], job["summary"]["status"]) == (1, "time_limit")
    assert job["finished_at"] < job["expires_at"]
    eventually(lambda: not any(client.artifacts.glob("[!.]*")))
    assert client.get(job["links"]["self"]).status_code == 404
    assert client.get("/jobs").json()["jobs"] == []
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert len([line for line in lines if line.get("job_id") == job["id"]]) == 3
