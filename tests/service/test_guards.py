"""API keys, and each limit just past its value, on a service with a cap on its memory."""

import gzip
import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import graphs
from support.graphs import saved
from support.processes import ROOT, TINY, Client, Processes, busy_request, find_parts

LIMITS = {
    "max_body_bytes": 3_000_000,
    "max_unpacked_bytes": 4_000_000,
    "max_n": 100_000,
    "max_nonzeros": 1000,
    "max_json_depth": 6,
    "max_predicted_bytes": 10**8,
    "max_time_seconds": 100,
    "max_queued_jobs": 2,
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("guards")) as processes:
        server, client = processes.serve(api_keys="first, second", memory_limit="1GB", **LIMITS)
        (client.api,) = find_parts(server, "api")
        client.api.rlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
        yield client


def with_key(guarded, key):
    client = Client(guarded.base_url.port, key)
    client.timeout = 60
    return client


@pytest.fixture
def first(guarded):
    return with_key(guarded, "first")


@pytest.fixture
def second(guarded):
    return with_key(guarded, "second")


def operations(job_id="0"):
    paths = json.loads((ROOT / "openapi/openapi.json").read_text())["paths"]
    return [(method, path.format(id=job_id)) for path in paths for method in paths[path]]


@pytest.mark.parametrize("key", [None, "third", "first,second", "firs"])
def test_only_health_needs_no_key(guarded, key):
    for method, path in operations():
        response = with_key(guarded, key).request(method, path)
        if path.startswith("/health/"):
            assert response.status_code == 200
        else:
            assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_one_key_never_sees_anothers_job(first, second):
    headers = {"Idempotency-Key": "shared", "Prefer": "wait=60"}
    job = first.post("/solve", json=TINY, headers=headers).json()
    for method, path in operations(job["id"]):
        if job["id"] in path:
            assert second.request(method, path).status_code == 404
    assert job["id"] not in second.get("/jobs").text + second.get("/metrics").text
    warm = TINY | {"options": {"warm_start": {"job": job["id"]}}}
    for route in ("/solve", "/validate"):
        assert "there is no job" in second.post(route, json=warm).json()["detail"]
    for body in (TINY, TINY | {"C": [[1]]}):
        own = second.post("/solve", json=body, headers=headers).json()
        assert (own["state"], own["id"] == job["id"]) == ("succeeded", False)
        second.delete(own["links"]["self"])
    assert first.job(job["id"]) == job
    assert first.solve(json=warm)["status"] == "optimal"


def graph(file, **options):
    return {"data": {"kind": "maxcut", "options": json.dumps(options)}, "files": {"graph": file}}


def text(content):
    return {"content": content, "headers": {"Content-Type": "application/json"}}


def padded(size):
    return json.dumps(TINY).encode().ljust(size)


def nested(depth):
    return text(b'{"C": ' + b"[" * (depth - 1) + b'"[[["' + b"]" * (depth - 1) + b"}")


AT_AND_PAST = {
    "max_body_bytes": lambda past: text(padded(3_000_000 + past)),
    "max_body_bytes, chunked": lambda past: text(iter([padded(3_000_000 + past)])),
    "max_unpacked_bytes": lambda past: graph(gzip.compress(b"1 0".ljust(4_000_000 + past))),
    "max_n": lambda past: graph(b"%d 0" % (100_000 + past), max_rank=2),
    "max_nonzeros": lambda past: graph(graphs.gset_text(graphs.cycle(1000 + past))),
    "max_nonzeros, dense": lambda past: graph(saved(np.save, np.eye(1000 + past, dtype=bool))),
    "max_predicted_bytes": lambda past: graph(b"10000 0", initial_rank=246 + 1 * past),
    "max_time_seconds": lambda past: graph(b"1 0", time_limit=100 + past / 100),
    "max_time_seconds, rounding": lambda past: graph(b"1 0", rounding_seconds=100 + past / 100),
}


@pytest.mark.parametrize("name", AT_AND_PAST)
def test_a_limit_allows_its_value_and_no_more(guarded, first, name):
    make, before = AT_AND_PAST[name], set(guarded.artifacts.iterdir())
    assert first.post("/validate", **make(0)).status_code == 200
    refusal = first.post("/solve", **make(1))
    assert refusal.status_code == (413 if "body" in name else 422)
    assert f"limit of {LIMITS[name.partition(',')[0]]}" in refusal.json()["detail"]
    assert set(guarded.artifacts.iterdir()) == before


def test_the_limit_on_nesting(first):
    assert "not a number" in first.post("/solve", **nested(6)).json()["detail"]
    assert "the limit is 6 levels" in first.post("/solve", **nested(7)).json()["detail"]


EMPTY = {"shape": [90_000, 90_000], "row": [], "col": [], "data": []}
BANNER = b"%%MatrixMarket matrix "


@pytest.mark.parametrize(
    "body",
    [
        graph(b"2000000000 1\n1 2 1"),
        graph(b"9 9000000000\n1 2 1"),
        graph(BANNER + b"array real general\n90000 90000\n1"),
        graph(saved(np.save, np.eye(2)).replace(b"(2, 2), }" + b" " * 8, b"(90000, 90000), }")),
        graph(gzip.compress(bytes(1 << 24)) * 100),
        graph(b"90000 0", initial_rank=10_000),
        {"json": {"C": EMPTY, "constraints": {"type": "block_diagonal", "block_size": 2000}}},
        {"json": {"C": EMPTY, "constraints": [{"type": "diagonal"}] * 5000}},
        {"json": {"kind": "orthogonal_cut", "C": EMPTY, "block_size": 2000}},
        {"json": {"kind": "robust_pca", "data": EMPTY}},
        {"json": {"kind": "cut_norm", "A": EMPTY}},
        {"json": {"kind": "phase_retrieval", "A": EMPTY, "magnitudes": [1]}},
        {"json": {"kind": "maxcut", "graph": {"factor": EMPTY}}},
    ],
)
def test_a_small_request_that_claims_a_huge_shape(first, body):
    assert first.post("/solve", **body).status_code == 422


def test_the_queue_is_limited_for_each_key(first, second):
    running, keyed = first.start("rounding", json=busy_request(100)), {"Idempotency-Key": "full"}
    queued = [first.submit(json=TINY), first.submit(json=TINY, headers=keyed)]
    for body in ({"json": TINY}, text(padded(2_000_000))):
        refusal = first.post("/solve", **body)
        assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "2")
    assert first.submit(json=TINY, headers=keyed) == queued[1]
    others = second.submit(json=TINY)
    first.delete(f"/jobs/{running}")
    assert second.job(others, wait=60)["state"] == "succeeded"
    assert first.solve(json=TINY)["status"] == "optimal"


def test_a_full_disk_gets_503_and_leaves_nothing(guarded, first):
    before = first.get("/jobs").json(), set(guarded.artifacts.iterdir())
    guarded.api.rlimit(resource.RLIMIT_FSIZE, (200, resource.RLIM_INFINITY))
    try:
        refusals = [first.post("/solve", **text(padded(size))) for size in (100, 2_000_000)]
    finally:
        guarded.api.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert [refusal.status_code for refusal in refusals] == [503, 503]
    assert (first.get("/jobs").json(), set(guarded.artifacts.iterdir())) == before


def test_no_name_becomes_a_path_and_nothing_is_unpickled(guarded, first, tmp_path):
    target = tmp_path / "written"
    body = {"data": {"kind": "maxcut"}, "files": {"graph": (str(target), b"1 0")}}
    first.job(first.submit(headers={"Idempotency-Key": f"../../..{target}"}, **body), wait=60)

    class Toucher:
        def __reduce__(self):
            return Path.touch, (target,)

    pickled = saved(np.save, np.array([[Toucher()]]), allow_pickle=True)
    assert "never loaded" in first.post("/solve", **graph(pickled)).json()["detail"]
    local = {"kind": "maxcut", "graph": {"file": str(ROOT / "examples/petersen.gset")}}
    assert "no file part" in first.post("/solve", json=local).json()["detail"]
    assert not target.exists()


def test_schemathesis_finds_no_5xx_and_no_answer_outside_the_spec(service, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", ROOT / "openapi/openapi.json"]
    command += ["--url", str(service.base_url), "--checks", checks, "--seed", "1"]
    command += ["--phases", "examples,fuzzing", "--max-examples", "25", "--request-timeout", "100"]
    command += ["--suppress-health-check", "all", "--generation-database", "none"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for job in service.get("/jobs?limit=500").json()["jobs"]:
        assert job["state"] != "failed", job["error"]
        service.delete(job["links"]["self"])
    assert run.returncode == 0, run.stdout
