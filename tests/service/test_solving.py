"""The routes, on a real `smoothsdp serve`."""

import io
import json

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import smoothsdp
from support import graphs
from support.checks import check_maxcut, check_sdp
from support.graphs import saved
from support.processes import ROOT, TINY, busy_request, eventually

GRAPH = graphs.random_graph(120, 8, weights="signs")


@pytest.mark.parametrize(
    ("format_name", "file"),
    [
        ("gset", graphs.gset_text(GRAPH)),
        ("matrix_market", saved(scipy.io.mmwrite, GRAPH)),
        ("npy", saved(np.save, GRAPH.toarray())),
        ("npz", saved(sparse.save_npz, GRAPH)),
    ],
    ids=["gset", "mtx", "npy", "npz"],
)
def test_a_file_goes_in_and_dense_numpy_confirms_the_answer(service, format_name, file):
    body = {"data": {"kind": "maxcut"}, "files": {"graph": ("misleading.csv", file)}}
    assert service.post("/validate", **body).json() == {
        "kind": "maxcut",
        "n": 120,
        "m": 120,
        "format": format_name,
        "manifold": "diagonal",
        "warnings": [],
        "input": {"filename": "misleading.csv", "format": format_name, "n": 120}
        | {"edges": GRAPH.nnz // 2, "entries": None, "columns": None},
    }
    result = service.solve(**body)
    assert result["status"] == "optimal"
    check_maxcut(result, GRAPH)


def test_the_service_and_the_library_give_the_same_answer(service):
    file = graphs.gset_text(GRAPH)
    served = service.solve(data={"kind": "maxcut", "options": '{"seed": 5}'}, files={"graph": file})
    local = smoothsdp.solve(kind="maxcut", graph=file, options={"seed": 5})
    assert served["Y"] == local.Y.tolist()
    assert served["rounding"]["assignment"] == local.rounding.assignment.tolist()


def test_a_large_body_and_a_large_result(service):
    C = graphs.symmetric_normal(400)
    data = {"constraints": '{"type": "diagonal"}', "options": '{"initial_rank": 200}'}
    check_sdp(service.solve(data=data, files={"C": saved(np.save, C)}), C)
    C[5, 7] = np.nan
    refusal = service.post("/solve", data=data, files={"C": saved(np.save, C)})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "C")


def test_json_refers_to_file_parts(service):
    C, values = graphs.symmetric_normal(6), np.arange(1.0, 7)
    data = {
        "C": json.dumps({"file": "cost", "format": "npy"}),
        "constraints": json.dumps({"type": "diagonal", "values": {"file": "diagonal"}}),
        "sense": "max",
        "symmetrize": "",
    }
    files = {
        "cost": saved(np.save, C),
        "diagonal": saved(np.save, values),
        "options": b'{"seed":1}',
    }
    check_sdp(service.solve(data=data, files=files), C, values, "max")


def test_a_file_pasted_into_a_text_part(service):
    parts = {"kind": (None, "maxcut"), "graph": (None, "2 1\n1 2 3\n")}
    assert service.solve(files=parts)["rounding"]["value"] == 3


def test_the_life_of_a_job(service):
    first = service.post("/solve", json=busy_request(1.5), headers={"Prefer": "wait=0.1"})
    second = service.post("/solve", json=TINY)
    assert (first.status_code, second.status_code) == (202, 202)
    job = second.json()
    assert second.headers["Location"] == job["links"]["self"] == f"/jobs/{job['id']}"
    assert (job["state"], job["attempts"], job["started_at"]) == ("queued", 0, None)
    for link in ("result", "result_npz"):
        refusal = service.get(job["links"][link])
        assert (refusal.status_code, "no result yet" in refusal.json()["detail"]) == (409, True)

    def rounding():
        progress = service.get(first.headers["Location"]).json()["progress"]
        return progress and progress["phase"] in ("rounding", "done") and progress

    progress = eventually(rounding)
    assert progress["objective"] == pytest.approx(1.5 * 4.52254, rel=1e-5)
    assert progress["heartbeat_at"]

    job = service.job(job["id"], wait=60)
    assert (job["state"], job["attempts"], job["error"]) == ("succeeded", 1, None)
    assert job["created_at"] < job["started_at"] < job["finished_at"]
    result = service.get(job["links"]["result"]).json()
    for record, array in [(result, "Y"), (result["rounding"], "x")]:
        del record[array]
    del result["certificate"]["multipliers"], result["certificate"]["trace_multipliers"]
    del result["stats"]["history"]
    del result["theory"]["singular_values"], result["blocks"], result["variables"]
    assert job["summary"] == result


def test_the_npz_holds_the_same_result(service):
    request = {"kind": "maxcut", "graph": {"edges": [["a", "b"], ["b", "a"], ["b", "ç"]]}}
    job = service.post("/solve", json=request, headers={"Prefer": "respond-async, wait=60"}).json()
    result = service.get(job["links"]["result"]).json()
    file = service.get(job["links"]["result_npz"]).content
    arrays = dict(np.load(io.BytesIO(file)))
    assert arrays["Y"].tolist() == result["Y"]
    assert arrays["multipliers"].tolist() == result["certificate"]["multipliers"]
    assert arrays["nodes"].tolist() == result["rounding"]["nodes"] == ["a", "b", "ç"]
    assert (arrays["status"], arrays["bound"]) == ("optimal", result["certificate"]["bound"])
    assert smoothsdp.Result.load(io.BytesIO(file)).objective == result["objective"]
    assert job["warnings"] == result["warnings"]
    assert [warning["code"] for warning in job["warnings"]] == ["duplicates_merged"]


def test_a_limit_is_still_a_job_that_succeeded(service):
    data = {"kind": "maxcut", "options": '{"max_rank": 2}'}
    result = service.solve(data=data, files={"graph": graphs.gset_text(GRAPH)})
    assert result["status"] == "rank_limit"
    check_maxcut(result, GRAPH)


JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "multipart/form-data; boundary=x"}
MAXCUT = {"kind": "maxcut"}


@pytest.mark.parametrize("route", ["/solve", "/validate"])
@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ({"json": TINY | {"C": [[0, 1], [0, 0]]}}, 422, "C: it is not symmetric: entry (0, 1)"),
        ({"json": TINY | {"colour": 1}}, 422, "colour: unknown field"),
        ({"json": TINY | {"C": str(ROOT / "examples/cost.mtx")}}, 422, "got the text"),
        ({"json": [1]}, 422, "must be a JSON object"),
        ({"content": b'{"C": [[NaN]]}', "headers": JSON}, 422, "entry [0][0] is NaN"),
        ({"content": b'{"C": ', "headers": JSON}, 422, "not valid JSON at line 1, column 7"),
        ({"content": b'{"\\ud800": 1}', "headers": JSON}, 422, "must be a valid string"),
        ({"content": b"[" * 10**5, "headers": JSON}, 422, "nested too deeply"),
        ({"content": b"", "headers": JSON}, 422, "the body is empty"),
        ({"content": b" " * 21_000_000, "headers": JSON}, 413, "limit of 20000000 bytes"),
        ({"data": MAXCUT}, 415, "curl --json"),
        ({}, 415, "Content-Type is missing"),
        ({"content": b"x", "headers": {"Content-Type": "multipart/form-data"}}, 400, "boundary"),
        ({"content": b"--x\r\nno colon\r\n\r\n", "headers": FORM}, 422, "malformed"),
        ({"content": b"--x\r\n", "headers": FORM}, 422, "cut short"),
        ({"data": MAXCUT, "files": {"graph": b"3 1\n1 4 1"}}, 422, "graph: line 2: node 4"),
        ({"data": MAXCUT, "files": {"graph": b""}}, 422, "graph: the file is empty"),
        ({"data": MAXCUT, "files": {"graph": (None, "G1")}}, 422, "-F graph=@FILE"),
        ({"data": MAXCUT, "files": {"graph": b"1 0", "extra": b"1"}}, 422, "extra: unknown field"),
        ({"data": MAXCUT, "files": [("graph", b"1 0"), ("graph", b"2 0")]}, 422, "two parts"),
        ({"data": MAXCUT | {"options": "{seed: 1}"}, "files": {"graph": b"1 0"}}, 422, "options: "),
        ({"files": {"graph": b"1 0"}}, 422, "set kind to maxcut"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_its_cause_and_no_job(service, route, body, status, message):
    before = set(service.artifacts.iterdir())
    response = service.post(route, **body)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.status_code == response.json()["status"] == status
    assert message in response.json()["detail"]
    assert set(service.artifacts.iterdir()) == before


def test_validate_queues_nothing(service):
    before = set(service.artifacts.iterdir())
    assert service.post("/validate", json=TINY).json()["format"] == "json"
    assert set(service.artifacts.iterdir()) == before


@pytest.mark.parametrize(
    ("path", "status"),
    [("/jobs/0", 404), ("/jobs/0/result", 404), ("/jobs/%2E%2E/result.npz", 404), ("/solve", 405)],
)
def test_what_does_not_exist(service, path, status):
    response = service.get(path)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.status_code == status


def test_health(service):
    assert service.get("/health/live").json() == {"status": "live"}
    assert service.get("/health/ready").json() == {
        "status": "ready",
        "workers": 1,
        "standing_down": [],
    }
