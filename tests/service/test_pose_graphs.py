"""A pose graph's files, its report and its warm start, over HTTP and on the command line."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import smoothsdp
from smoothsdp_service.cli import cli
from support import poses
from support.processes import ROOT

SQUARE = ROOT / "examples/square.g2o"


def ended(service, **request):
    job = service.post("/solve", headers={"Prefer": "wait=60"}, **request).json()
    assert job["summary"]["status"] == "optimal"
    return job


def test_a_growing_map_with_a_false_closure(service):
    request = poses.walk(30, 3, 15, 0.01)[0]
    early = [each for each in request["measurements"] if max(each["i"], each["j"]) < 20]
    first = ended(service, json=request | {"measurements": early})
    request["measurements"].append(request["measurements"][0] | {"j": 17})
    request |= {
        "robust": True,
        "sightings": [{"i": 3, "landmark": "tree", "translation": [1, 2, 3]}],
    }
    job = ended(service, json=request | {"options": {"warm_start": {"job": first["id"]}}})
    path, result = job["links"]["self"], service.get(job["links"]["result"]).json()
    assert result["rounding"]["outliers"] == [44]
    assert smoothsdp.verify(request, result).failures == []

    again = ended(
        service,
        data={"kind": "pose_graph"},
        files={"measurements": service.get(f"{path}/answer.g2o").content},
    )
    assert again["summary"]["objective"] == pytest.approx(result["objective"])
    table = np.loadtxt(service.get(f"{path}/answer.tum").text.splitlines())
    assert table[:, 1:4].tolist() == result["rounding"]["translations"]
    assert service.get(f"{path}/answer.csv").text.startswith("node,x,y,z,matrices_0_0")
    report = service.get(job["links"]["report"]).text
    for style in ("track", "closure", "dropped", "spot landmark"):
        assert f'class="{style}"' in report
    assert "15 loop closures" in report


@pytest.mark.parametrize("suffix", ["g2o", "tum"])
def test_other_kinds_have_no_poses(service, suffix):
    job = ended(service, json=json.loads((ROOT / "examples/rotation_sync.json").read_text()))
    answer = service.get(f"/jobs/{job['id']}/answer.{suffix}")
    assert (answer.status_code, "only a pose_graph" in answer.text) == (409, True)


@pytest.mark.parametrize("suffix", ["g2o", "tum"])
def test_the_command_saves_the_same_file_here_and_from_a_service(service, tmp_path, suffix):
    saved = []
    for where in ([], ["--url", str(service.base_url)]):
        out = tmp_path / f"{len(where)}.{suffix}"
        assert (
            CliRunner().invoke(cli, ["solve", str(SQUARE), "--out", str(out), *where]).exit_code
            == 0
        )
        saved.append(out.read_text())
    assert saved[0] == saved[1]
    assert len(saved[0].splitlines()) == {"g2o": 8, "tum": 5}[suffix]
    refused = CliRunner().invoke(cli, ["solve", str(SQUARE), "-k", "rotation_sync", "-o", str(out)])
    assert (refused.exit_code, "is for the kind pose_graph" in refused.output) == (1, True)
