"""`verify` accepts true results in every form, and names what was tampered with."""

import numpy as np
import pytest

import smoothsdp
from smoothsdp import verification
from smoothsdp.problems import KINDS
from smoothsdp.rechecks.form import Form
from support import families, graphs, planted, sdps

EXAMPLES = {each.name: each.request for kind in KINDS.values() for each in kind.examples}


def failed_fields(request, result):
    return {failure.split(":")[0] for failure in smoothsdp.verify(request, result).failures}


def scale(record, name, factor):
    setattr(record, name, getattr(record, name) * factor)


TAMPERINGS = {
    "objective": lambda result: scale(result, "objective", 1 + 1e-8),
    "infeasibility": lambda result: scale(result, "Y", 1 + 1e-8),
    "bound": lambda result: setattr(result.certificate, "bound", result.objective + 1e-6),
    "gap_bound": lambda result: scale(result.certificate, "gap_bound", 0.5),
    "trace_bound": lambda result: scale(result.certificate, "trace_bound", 0.9),
    "lambda_min": lambda result: setattr(result.certificate, "lambda_min", 1e-4),
    "kind, Y or multipliers": lambda result: setattr(result, "Y", result.Y[1:]),
    "Y or certificate": lambda result: scale(result.certificate, "multipliers", np.nan),
}


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", sdps.CLASSES)
def test_tampering_is_found(name, is_complex):
    request, _, _, b = sdps.instance(name, "low_rank", is_complex)
    problem = smoothsdp.validate(request)
    result = smoothsdp.solve(problem)
    assert smoothsdp.verify(problem, result)
    for field, tamper in TAMPERINGS.items():
        tamper(changed := result.model_copy(deep=True))
        assert field in failed_fields(problem, changed)

    # A forgery that is consistent in itself: multipliers that would prove a better bound.
    certificate = result.certificate
    certificate.multipliers = certificate.multipliers + 1e-3 * b
    certificate.bound += 1e-3 * b @ b
    assert "lambda_min" in failed_fields(problem, result)


@pytest.mark.parametrize("method", ["low_rank", "interior_point", "spectral"])
def test_a_trace_bound_is_checked_by_its_proof_and_not_by_another_search(monkeypatch, method):
    request = families.sensors(20) | {"options": {"method": method, "time_limit": 1}}
    result = smoothsdp.solve(request)
    y, R = result.certificate.trace_multipliers, result.certificate.trace_bound
    assert R < 100
    monkeypatch.setattr(Form, "trace_bounds", None)
    assert smoothsdp.verify(request, result)
    for forged, limit in [(y, 0.99 * R), (0.5 * y, R), (-y, R), (y[1:], R), (np.nan * y, R)]:
        result.certificate.trace_multipliers, result.certificate.trace_bound = forged, limit
        assert "trace_bound" in failed_fields(request, result)


def test_an_unfinished_result_cannot_pass_for_optimal():
    request = {"kind": "maxcut", "graph": graphs.random_graph(80, 9), "options": {"max_rank": 2}}
    result = smoothsdp.solve(request)
    assert smoothsdp.verify(request, result)
    result.status = smoothsdp.Status.OPTIMAL
    assert failed_fields(request, result) == {"status"}


WITHOUT_ROUNDING = ("sdp_linear", "sdp_entries", "sdp_least_squares")


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in WITHOUT_ROUNDING])
def test_a_changed_rounding_is_found(name):
    request = EXAMPLES[name]
    result = smoothsdp.solve(request)
    assert smoothsdp.verify(request, result)
    result.rounding.value += 0.01
    assert failed_fields(request, result) == {"rounding.value"}
    result.rounding.value -= 0.01
    for field, array in result.rounding:
        if isinstance(array, np.ndarray):
            setattr(result.rounding, field, array * 3 + 1 if array.dtype != object else array)
    assert failed_fields(request, result) & {"rounding", "rounding.value"}


@pytest.mark.parametrize("method", ["inertia", "lanczos"])
def test_large_problems_are_checked_without_a_dense_matrix(monkeypatch, method):
    request = {"kind": "communities", "graph": planted.block_model(300, 8, 3)[0]}
    result = smoothsdp.solve(request)
    monkeypatch.setattr(verification, "_MAX_DENSE", 0)
    result.certificate.method = "cholesky" if method == "inertia" else "lanczos"
    assert smoothsdp.verify(request, result) == smoothsdp.Verification([], method)
    result.certificate.multipliers[:5] += 0.1
    assert "lambda_min" in failed_fields(request, result)


def test_a_result_may_be_a_file(tmp_path):
    request = EXAMPLES["phase_sync"]
    smoothsdp.solve(request).save(tmp_path / "result.npz")
    assert smoothsdp.verify(request, tmp_path / "result.npz")
    assert not smoothsdp.verify(EXAMPLES["z2_sync"], tmp_path / "result.npz")
