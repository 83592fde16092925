"""Both proofs of a bound on λmin, on spectra that mislead eigensolvers."""

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.solver.certificate.by_cholesky import CholeskyProver
from smoothsdp.solver.certificate.by_deflation import attempt_deflated
from smoothsdp.solver.certificate.by_lanczos import LanczosProver, _Run, start_for
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg import factoring, threads
from smoothsdp.solver.linalg.congruence import Congruence
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.renumbering import by_colour
from support import graphs, planted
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
    return CholeskyProver(factoring.Factorizer.of(S))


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


@pytest.mark.parametrize("dtype", [float, complex])
def test_lanczos_fails_no_more_often_than_it_admits(dtype):
    """With one eigenvalue just below a tight cluster, the bound is nearly sharp."""
    spectrum, rng = np.r_[-0.05, np.linspace(0, 1, 399) ** 4], np.random.default_rng(0)
    S, failures = as_cost(np.diag(spectrum)), 0
    for _ in range(300):
        run = _Run(S.apply, S, start_for(rng, S.n, dtype), probability=0.5)
        while run.advance() and run.steps < 16 and not run.proves(spectrum[0]):
            pass
        failures += run.proves(spectrum[0])
    assert 0 < failures <= 0.5 * 300


@pytest.mark.parametrize("seed", range(12))
def test_every_look_of_lanczos_is_below_the_least_eigenvalue(seed):
    rng, n = np.random.default_rng(seed), 2 * (1, 2, 5, 150)[seed % 4]
    spectrum = rng.choice([-1, 1], n) * 10.0 ** rng.uniform(-(seed + 1), 0, n)
    S = with_spectrum(abs(spectrum) if seed % 3 else spectrum)
    dense = S.apply(np.eye(n))
    least, run = np.linalg.eigvalsh(dense)[0], _Run(S.apply, S, start_for(rng, n, float), 1e-9)
    while run.steps < 600 and run.advance():
        assert run.bound() <= least
    assert least - 1e-3 <= run.bound() <= least


@pytest.mark.parametrize("count", [1, 2])
def test_the_congruence_is_that_of_gauss_seidel(monkeypatch, count):
    monkeypatch.setattr(threads, "_LEAST_NANOSECONDS_A_PART", 10)
    rng, S = np.random.default_rng(0), graphs.random_graph(200, 5, weights="normal")
    diagonal, cost = rng.uniform(1, 9, 200), as_cost(S + sparse.eye_array(200))
    order = by_colour(cost.matrix, *cost.breadth_first[:2])[0]
    M = (S.toarray() / np.sqrt(np.outer(diagonal, diagonal)) + np.eye(200))[np.ix_(order, order)]
    inverse, V = np.linalg.inv(np.tril(M)), rng.standard_normal((200, 4))
    with threads.using(count):
        congruence = Congruence(cost, diagonal)
        np.testing.assert_allclose(congruence.apply(V), inverse @ M @ inverse.T @ V, atol=1e-11)
    assert congruence.norm_bound >= 2 * np.linalg.norm(inverse, 2) ** 2


@pytest.mark.parametrize("seed", range(9))
def test_an_attempt_by_lanczos_succeeds_just_beyond_the_least_eigenvalue(seed):
    """On random graphs, graphs with hubs and meshes, with rows of very different sizes."""
    rng, kind = np.random.default_rng(seed), seed % 3
    A = [graphs.random_graph(400, 6), graphs.power_law(400, 6), graphs.triangulation(400)][kind]
    units = 10.0 ** rng.uniform(-(seed // 3), seed // 3, 400)
    A = A.toarray() * np.outer(units, units)
    S = A + np.diag(0.3 * abs(A).sum(axis=1))
    least, S = np.linalg.eigvalsh(S)[0], as_cost(S)
    assert prover("lanczos", S, seed).attempt(S, -0.9999 * least, 0.0) is None
    assert prover("lanczos", S, seed).attempt(S, -1.5 * least, 0.0).lambda_min == 1.5 * least


def test_lanczos_without_time_still_gives_a_bound(hidden_negative):
    hurried = LanczosProver(np.random.default_rng(0), Control(deadline=0))
    assert -2 < hurried.settle(hidden_negative, 1e-6, 0.0, tight=True).lambda_min <= -1e-4


@pytest.mark.parametrize("method", ["cholesky", "lanczos"])
def test_an_exact_zero_below_whole_numbers_is_found(method):
    S = as_cost(np.diag(np.arange(200.0)))
    assert -1e-2 <= prover(method, S).settle(S, 1e-2, 0.0, tight=True).lambda_min <= 0


@pytest.mark.parametrize(
    ("options", "status"), [({"tolerance": 1e-4}, "optimal"), ({"max_rank": 3}, "rank_limit")]
)
def test_lanczos_certifies_when_the_factor_does_not_fit(monkeypatch, options, status):
    monkeypatch.setattr(factoring, "MAX_FACTOR_ENTRIES", 1000)
    graph = graphs.random_graph(500, 6)
    result = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
    assert (result.status, result.certificate.method) == (status, "lanczos")
    assert result.certificate.failure_probability == 1e-9
    check_maxcut(result, graph, options.get("tolerance", 1e-6))


@pytest.mark.parametrize(
    ("lowest", "tilt", "is_proven"),
    [
        ([0, 0, 0.5], 0, True),
        ([-1e-7, 0, 0.5], 1e-6, True),
        ([0, 0, -1e-4], 0, False),  # The basis misses a negative eigenvalue.
        ([-1e-5, 0, 0.5], 0, False),
        ([-1e-5, 0, 0.5], 1e-4, False),  # The tilt hides it from the Ritz values.
    ],
)
def test_deflation_proves_only_what_is_true(lowest, tilt, is_proven):
    S = with_spectrum(np.r_[lowest, np.linspace(0.6, 10, 397)])
    values, vectors = np.linalg.eigh(S.explicit().toarray())
    basis = vectors[:, [abs(values - lowest[0]).argmin(), 1 + (lowest[2] < 0)]]
    if lowest[0] == lowest[1]:
        basis = vectors[:, abs(values) < 1e-12]
    basis = basis + tilt * np.random.default_rng(0).standard_normal(basis.shape)
    proof = attempt_deflated(prover("lanczos", S), S, basis, 1e-6, max_work=1e9)
    assert (proof is not None) == is_proven
    assert proof is None or -1e-6 <= proof.lambda_min <= min(lowest)


def test_a_tight_relaxation_is_proven_without_a_factor(monkeypatch):
    monkeypatch.setattr(factoring, "MAX_FACTOR_ENTRIES", 1000)
    request = {"kind": "communities", "graph": planted.block_model(600, 30, 2)[0]}
    result = smoothsdp.solve(request, options={"tolerance": 1e-9})
    assert (result.status, result.certificate.method) == ("optimal", "lanczos")
    assert smoothsdp.verify(request, result)
