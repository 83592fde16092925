"""Data folders of every stored format, which each later release must open whole."""

import io
import json
import shutil

import pytest

import smoothsdp
from smoothsdp_worker.artifacts import ArtifactStore
from support.processes import ROOT, TINY


def assert_holds(now, then):
    """A later release may add fields."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for item, value in zip(now, then, strict=True):
            assert_holds(item, value)
    else:
        assert now == then


@pytest.mark.parametrize(
    "folder", sorted(ROOT.glob("tests/fixtures/format-*")), ids=lambda f: f.name
)
def test_a_data_folder_opens_whole(processes, folder):
    shutil.copytree(folder / "data", processes.folder / "data")
    answers = json.loads((folder / "answers.json").read_text())
    _, client = processes.serve(api_keys="fixture")
    client.headers["Authorization"] = "Bearer fixture"
    listed = client.get("/jobs").json()["jobs"]
    assert [job["id"] for job in listed] == [job["id"] for job in answers["jobs"]]
    assert client.get("/").status_code == 200
    assert len({job["state"] for job in answers["jobs"]}) == 5

    for then in answers["jobs"]:
        job = client.job(then["id"], wait=60)
        assert client.get(job["links"]["report"]).status_code == 200
        if then["finished_at"]:
            assert_holds(job, then)
        else:
            assert job["summary"]["status"] == "optimal"
            assert (job["summary"]["stats"]["resumed_seconds"] > 0) == (then["state"] == "running")
    for job_id, result in answers["results"].items():
        assert_holds(client.get(f"/jobs/{job_id}/result").json(), result)
        problem = ArtifactStore(str(client.artifacts)).load_problem(job_id)
        file = io.BytesIO(client.get(f"/jobs/{job_id}/result.npz").content)
        assert smoothsdp.verify(problem, file).failures == []
    assert client.submit(json=TINY, headers={"Idempotency-Key": "kept"}) in answers["results"]
