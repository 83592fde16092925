"""Both proofs of a bound on λmin, on spectra that mislead eigensolvers."""

import numpy as np
import pytest

import smoothsdp
from smoothsdp.solver import cholesky
from smoothsdp.solver.certificate import choice
from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.control import Control
from smoothsdp.solver.costs import as_cost
from support import graphs
from support.checks import check_maxcut


def with_spectrum(eigenvalues):
    """A sparse matrix with these eigenvalues: layers of plane rotations mix its rows."""
    n, rng = len(eigenvalues), np.random.default_rng(0)
    S = np.diag(eigenvalues)
    for _ in range(2):
        (first, second), angles = rng.permutation(n).reshape(2, -1), rng.uniform(0, 6, (n // 2, 1))
        for _ in range(2):
            a, b = S[first], S[second]
            S[first] = np.cos(angles) * a + np.sin(angles) * b
            S[second] = np.cos(angles) * b - np.sin(angles) * a
            S = S.T.copy()
    return as_cost((S + S.T) / 2)


def prover(method, S, seed=0):
    if method == "lanczos":
        return LanczosProver(np.random.default_rng(seed), Control())
    return CholeskyProver(cholesky.plan_for(S.explicit(), 10**8))


@pytest.fixture(scope="module")
def hidden_negative():
    return with_spectrum(np.r_[-1e-4, np.zeros(10), np.linspace(1e-3, 10, 1989)])


@pytest.mark.parametrize(("method", "seed"), [("cholesky", 0), *(("lanczos", s) for s in range(4))])
def test_a_negative_eigenvalue_beside_ten_zeros_is_not_missed(hidden_negative, method, seed):
    proving = prover(method, hidden_negative, seed)
    assert proving.attempt(hidden_negative, 0.99e-4, estimate=0.0) is None
    assert -1e-3 <= proving.attempt(hidden_negative, 1e-3, estimate=-1e-4).lambda_min <= -1e-4
    proof = proving.settle(hidden_negative, 5e-5, estimate=0.0, tight=True)
    assert -2e-4 <= proof.lambda_min <= -1e-4
    assert proof.method == method
    assert proof.failure_probability == (1e-9 if method == "lanczos" else 0)


def test_lanczos_without_time_still_gives_a_bound(hidden_negative):
    hurried = LanczosProver(np.random.default_rng(0), Control(deadline=0))
    assert -1 < hurried.settle(hidden_negative, 1e-6, 0.0, tight=True).lambda_min <= -1e-4


@pytest.mark.parametrize("method", ["cholesky", "lanczos"])
def test_an_exact_zero_below_whole_numbers_is_found(method):
    S = as_cost(np.diag(np.arange(200.0)))
    assert -1e-2 <= prover(method, S).settle(S, 1e-2, 0.0, tight=True).lambda_min <= 0


@pytest.mark.parametrize(
    ("options", "status"), [({"tolerance": 1e-4}, "optimal"), ({"max_rank": 3}, "rank_limit")]
)
def test_lanczos_certifies_when_the_factor_does_not_fit(monkeypatch, options, status):
    monkeypatch.setattr(choice, "MAX_FACTOR_ENTRIES", 1000)
    graph = graphs.random_graph(500, 6)
    result = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
    assert (result.status, result.certificate.method) == (status, "lanczos")
    assert result.certificate.failure_probability == 1e-9
    check_maxcut(result, graph, options.get("tolerance", 1e-6))
