"""Sweeps under a fixed diagonal and balances, against the interior-point method."""

import threading

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import smoothsdp
from smoothsdp.solver.lagrangian import balanced
from support import families
from support.reference import gaussian
from support.solving import verified

N = 56


def with_balances(is_complex, relation="=", b=0.0):
    """A dense cost, an uneven diagonal, and two balances of other sizes and signs."""
    rng = np.random.default_rng(4)
    C, V = gaussian(rng, (N, N), is_complex), gaussian(rng, (N, 2), is_complex)
    A = [np.outer(V[:, 0], V[:, 0].conj()), {"factor": V[:, 1:], "weights": [-30.0]}]
    return families.sdp(
        C + C.conj().T,
        {"type": "linear", "A": A, "b": [b, 0], "relations": [relation, "="]},
        {"type": "diagonal", "values": rng.uniform(1, 3, N)},
    )


def is_by_sweeps(result):
    return len(result.stats.floors) == 1 and result.stats.sweeps > 0


@pytest.mark.parametrize(
    "request_",
    [families.bisection(N), with_balances(False), with_balances(True, "<=")],
    ids=["bisection", "real", "complex"],
)
def test_agrees_with_the_interior_point_method(request_):
    result = verified(request_)
    other = smoothsdp.solve(request_, options={"method": "interior_point"})
    assert is_by_sweeps(result)
    assert result.objective == approx(other.objective, rel=2e-6)


@pytest.mark.parametrize(("relation", "b"), [(">=", 0.0), ("=", 1.0)])
def test_other_constraints_of_rank_one_are_no_balances(relation, b):
    sdp = smoothsdp.validate(with_balances(False, relation, b)).relax()
    assert balanced.Balances.of(sdp) is None


def test_too_few_columns_are_added_to(monkeypatch):
    monkeypatch.setattr(balanced, "_FIRST_RANK", 2)
    result = verified(families.bisection(200))
    assert (is_by_sweeps(result), result.rank > 2) == (True, True)


def test_balances_that_cannot_hold_are_handed_over():
    request = families.bisection(N)
    request["constraints"][1]["A"][0]["factor"][0] = 100.0
    result = smoothsdp.solve(request)
    assert (result.status, smoothsdp.verify(request, result).failures) == ("infeasible", [])


def test_a_cancelled_solve_has_a_true_bound():
    request, cancel = families.bisection(200), threading.Event()
    cancel.set()
    stopped = smoothsdp.solve(request, cancel=cancel)
    assert (stopped.status, smoothsdp.verify(request, stopped).failures) == ("cancelled", [])
    assert stopped.certificate.bound <= verified(request).objective
