"""For each claim of each kind's result, an alteration that `verify` must refute."""

import numpy as np
import pytest
from pydantic import BaseModel

import smoothsdp
from smoothsdp import Status
from smoothsdp.problems import KINDS
from support import graphs
from support.programs import program, values
from support.reference import definite, entry, hermitian

REQUESTS = {each.name: each.request for kind in KINDS.values() for each in kind.examples} | {
    "converged": program(np.diag([1.0, -1]), [entry(2, 0, 0) - entry(2, 1, 1)], [1], 0).request,
    "infeasible": program(np.eye(2), [entry(2, 0, 0)] * 2, [1, 2], [-1, 1]).request,
    "unbounded": program(-np.eye(2), [entry(2, 0, 0) - entry(2, 1, 1)], [1], 0).request,
}
# These tell how the solve went, and claim nothing about the problem.
NO_CLAIMS = {"stats", "warnings", "certificate.method"}


def claims(record, prefix=""):
    for name, value in record:
        if prefix + name in NO_CLAIMS or value is None:
            continue
        if isinstance(value, BaseModel):
            yield from claims(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def altered(path, value, result):
    """A value that is false. Where a claim is a limit, that takes a step to its bold side."""
    bold = 1 if result.sense == "min" else -1
    special = {
        "kind": lambda: "qubo" if value != "qubo" else "maxcut",
        "sense": lambda: "min" if value == "max" else "max",
        "status": lambda: Status.OPTIMAL if value != Status.OPTIMAL else Status.INFEASIBLE,
        "blocks": lambda: [value[0].model_copy(update={"rank": 7}), *value[1:]],
        "certificate.bound": lambda: value + bold * 1e-4 * (1 + abs(value)),
        "certificate.trace_bound": lambda: 0.99 * value,
        "certificate.lambda_min": lambda: result.certificate.lambda_min_estimate + 0.5,
        "certificate.lambda_min_estimate": lambda: result.certificate.lambda_min - 1,
        "certificate.multipliers": lambda: value + 0.01 * (1 + abs(value)),
        "rounding.value_before_polish": lambda: result.rounding.value - bold * 1e-3,
        "rounding.guarantee": lambda: 0.999,
        "rounding.nodes": lambda: value[::-1],
        "rounding.landmarks": lambda: value[1:],
        "rounding.outliers": lambda: np.r_[value, 3],
        "rounding.l1_bounds": lambda: value * np.r_[1, 0.99],
        "rounding.assignment": lambda: abs(value),
        "rounding.rows": lambda: value[1:],
        "rounding.columns": lambda: value[1:],
        "ray.violation": lambda: -1e-3,
        "ray.multipliers": lambda: value * np.r_[0.5, 1],
        "ray.Y": lambda: value * np.c_[[1.01, 1]],
    }
    if path in special:
        return special[path]()
    if isinstance(value, bool):
        return not value
    if isinstance(value, int) or np.asarray(value).dtype.kind == "i":
        return value + 1
    changed = np.asarray(value) + 1e-3 * (1 + np.abs(value))
    return changed.tolist() if isinstance(value, list | float) else changed


def failures(request, result):
    return " | ".join(smoothsdp.verify(request, result).failures)


@pytest.mark.parametrize("name", REQUESTS)
def test_each_claim_is_checked(name):
    problem = smoothsdp.validate(REQUESTS[name])
    result, unnoticed = smoothsdp.solve(problem), []
    assert failures(problem, result) == ""
    assert result.status == (name if name in list(Status) else "optimal")
    for path in claims(result):
        record = forged = result.model_copy(deep=True)
        *parents, last = path.split(".")
        for parent in parents:
            record = getattr(record, parent)
        setattr(record, last, altered(path, getattr(record, last), result))
        unnoticed += [path] * (not failures(problem, forged))
    assert unnoticed == []


def restated(result, C, A, b, Y):
    """The result moved to another Y, with every number that follows from Y made to agree."""
    forged, certificate = result.model_copy(deep=True), result.certificate
    S, spectrum = C - np.tensordot(certificate.multipliers, A, 1), np.linalg.svd(Y)[1]
    forged.Y, forged.rank, forged.objective = Y, Y.shape[1], float(np.sum(C @ Y * Y))
    forged.certificate.gradient_norm = 2 * np.linalg.norm(S @ Y)
    forged.certificate.infeasibility = abs(values(A, Y @ Y.T) - b).max() / abs(b).max()
    forged.certificate.violation = 0.0
    forged.theory.singular_values, forged.theory.smooth = spectrum.tolist(), None
    forged.theory.numerical_rank, forged.theory.rank_deficient = Y.shape[1], False
    return forged


def test_converged_needs_a_small_duality_gap():
    rng = np.random.default_rng(0)
    C, X = definite(rng, 5, False), definite(rng, 5, False)
    A = np.array([hermitian(rng, 5, False) for _ in range(3)])
    request = program(C, A, b := values(A, X), 0).request
    forged = restated(smoothsdp.solve(request), C, A, b, np.linalg.cholesky(X))
    forged.status, certificate = Status.CONVERGED, forged.certificate
    certificate.bound = certificate.gap_bound = certificate.relative_gap = None
    assert failures(request, forged).startswith("status: it is converged, but the duality gap")


def test_a_huge_trace_bound_does_not_make_the_empty_cut_optimal():
    A = graphs.random_graph(12, 4).toarray()
    request, units = {"kind": "maxcut", "graph": A}, np.array([entry(12, k, k) for k in range(12)])
    forged = restated(smoothsdp.solve(request), A, units, np.ones(12), np.ones((12, 1)))
    forged.objective, forged.rounding, certificate = 0.0, None, forged.certificate
    certificate.trace_bound, certificate.lambda_min = 1e20, min(certificate.lambda_min, -1e-30)
    certificate.bound = certificate.gap_bound = -1e20 * certificate.lambda_min + A.sum()
    certificate.relative_gap = 1.0
    assert failures(request, forged).startswith("status: it is optimal, but the gap")


def test_converged_cannot_stand_beside_a_bound_with_a_wide_gap():
    request = {"kind": "maxcut", "graph": graphs.random_graph(80, 9), "options": {"max_rank": 2}}
    result = smoothsdp.solve(request)
    result.status = Status.CONVERGED
    assert failures(request, result).startswith("status: it is converged")


def test_a_large_row_excuses_no_ray_that_breaks_a_small_one():
    C, A = np.diag([0.0, -1, -1]), [1e8 * entry(3, 0, 0), entry(3, 1, 1)]
    request = program(C, A, [1e8, 1], 0).request
    result = smoothsdp.solve(request)
    assert (result.status, failures(request, result)) == ("unbounded", "")
    result.ray.Y, result.ray.violation = np.c_[[0.0, 1, 0]], 1.0
    assert failures(request, result).startswith("ray")


def test_l1_bounds_of_zero_are_refuted():
    result = smoothsdp.solve(REQUESTS["robust_pca"])
    result.rounding.l1_bounds *= 0
    assert failures(REQUESTS["robust_pca"], result).count("rounding.l1_bounds") == 2


def test_a_guarantee_needs_the_conditions_of_its_theorem():
    request = {"kind": "maxcut", "graph": {"edges": [[1, 2, 5], [2, 3, 5], [3, 4, -1]]}}
    result = smoothsdp.solve(request)
    assert result.rounding.guarantee is None
    result.rounding.guarantee = 0.878
    assert failures(request, result).startswith("rounding.guarantee")


def test_precision_limited_cannot_be_left_out():
    C = hermitian(np.random.default_rng(0), 8, False)
    C[:2, :2] = 1e15 * np.array([[1, -1], [-1, 1]])
    result = smoothsdp.solve(request := {"C": C, "constraints": {"type": "diagonal"}})
    result.warnings = []
    assert "precision_limited is missing" in failures(request, result)
