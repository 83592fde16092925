"""The kinds and classes of constraints over HTTP, with `verify` on the JSON that comes back."""

import io
import json

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.problems import KINDS
from support import planted, sdps
from support.graphs import saved
from support.processes import ROOT, busy_request


def as_json(value):
    def convert(array):
        array = array.toarray() if sparse.issparse(array) else array
        is_complex = np.iscomplexobj(array)
        return {"real": array.real, "imag": array.imag} if is_complex else array.tolist()

    return json.loads(json.dumps(value, default=convert))


def assert_verified(service, request):
    result = service.solve(json=as_json(request))
    assert result["status"] == "optimal"
    assert smoothsdp.verify(request, result).failures == []


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", sdps.CLASSES)
def test_each_class_of_constraints(service, name, is_complex):
    assert_verified(service, sdps.instance(name, "low_rank", is_complex)[0])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_an_example_file(service, kind):
    request = json.loads((ROOT / f"examples/{kind}.json").read_text())
    assert request["kind"] == kind
    assert_verified(service, request)


def test_unitary_matrices(service):
    assert_verified(service, planted.rotations(8, 2, "U", 10, noise=0.1)[0])


def test_complex_files(service):
    request, truth = planted.magnitudes(80, 8, is_complex=True)
    files = {name: saved(np.save, request[name]) for name in ("A", "magnitudes")}
    job = service.job(service.submit(data={"kind": "phase_retrieval"}, files=files), wait=60)
    arrays = np.load(io.BytesIO(service.get(job["links"]["result_npz"]).content))
    assert planted.distance_up_to_phase(arrays["x"], truth) < 1e-6


def test_a_malformed_measurement_is_named(service):
    request = planted.rotations(4, 3, "SO", 0)[0]
    request["measurements"][2]["matrix"] *= 2
    refusal = service.post("/solve", json=as_json(request))
    assert refusal.status_code == 422
    assert "measurement 2, from 2 to 3: the matrix is not a rotation" in refusal.json()["detail"]


def test_a_warm_start_from_a_job(service):
    request = as_json(sdps.instance("blocks", "dense", True, n=30)[0])
    first = service.job(service.submit(json=request), wait=60)
    again = service.solve(json=request | {"options": {"warm_start": {"job": first["id"]}}})
    assert again["objective"] == pytest.approx(first["summary"]["objective"], rel=1e-6)
    before, after = (
        s["sweeps"] + s["hessian_products"] for s in (first["summary"]["stats"], again["stats"])
    )
    assert after < before / 2

    unfinished = service.submit(json=busy_request(1))
    for job_id, cause in [("nothing", "no job"), (unfinished, "no result"), (first["id"], "rows")]:
        options = {"warm_start": {"job": job_id}}
        refusal = service.post("/solve", json=busy_request(0) | {"options": options})
        assert refusal.status_code == 422
        assert cause in refusal.json()["detail"]
