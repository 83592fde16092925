"""The method with one eigendecomposition a step, against Clarabel and closed forms."""

import math

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.solver.control import Checkpoint, Control
from smoothsdp.solver.judge.canonical import canonical
from smoothsdp.solver.spectral.systems import System
from smoothsdp.solver.spectral.tracking import Tracker
from smoothsdp.solver.spectral.work import is_crowded, splitting_that_fits
from smoothsdp.solving import solve_problem
from support import families, programs
from support.reference import entry, hermitian, optimum

fields = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def validated(request, **options):
    return smoothsdp.validate(request, options={"method": "spectral"} | options)


def solve(request, **options):
    result = smoothsdp.solve(problem := validated(request, **options))
    assert smoothsdp.verify(problem, result).failures == []
    return result


def value(request, **options):
    result = solve(request, **options)
    assert result.status in ("optimal", "converged")
    return pytest.approx(result.objective, rel=2e-6)


def positive_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.conj().T


@fields
@pytest.mark.parametrize("family", programs.FAMILIES, ids=lambda family: family.__name__)
def test_agrees_with_clarabel(family, is_complex):
    request, *matrices = family(np.random.default_rng(1), 6, is_complex)
    assert optimum(*matrices) == value(request)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("k_means", 12), ("max_3_cut", 12), ("weighted_correlation", 12), ("lasserre", 3),
        ("lyapunov", 6), ("theta", 12), ("noisy_completion", 12), ("completion", 12),
    ],
)  # fmt: skip
def test_agrees_with_the_interior_point_method(name, size):
    request = families.FAMILIES[name][0](size)
    assert solve(request, method="interior_point", tolerance=1e-7).objective == value(request)


def test_an_l1_term_has_the_value_of_its_dual():
    assert solve(families.sparse_pca_dual(12), tolerance=1e-8).objective == value(
        families.sparse_pca(12)
    )


def test_reaches_tsirelsons_bound_with_a_sparse_factor_and_followed_eigenvectors():
    assert 2 * math.sqrt(2) == value(families.chsh(5))


@pytest.mark.parametrize("request_", [families.lasserre(4), families.sparse_pca(8)])
def test_proves_a_bound_where_nothing_limits_the_trace(request_):
    result = solve(request_)
    assert (result.status, result.certificate.trace_bound) == ("optimal", None)


@fields
def test_the_nearest_semidefinite_matrix_drops_the_negative_eigenvalues(is_complex):
    target = hermitian(np.random.default_rng(0), 7, is_complex)
    missed = np.linalg.norm(positive_part(target) - target) ** 2 / 2
    assert missed == value({"kind": "sdp", "least_squares": {"target": target}})


@pytest.mark.parametrize("seed", range(3))
def test_repeated_bounds_in_any_units_leave_the_value(seed):
    rng, n = np.random.default_rng(seed), 5
    C, units = hermitian(rng, n, False), 2.0 ** rng.integers(-12, 12, n)
    pairs = [entry(n, i, j) for i in range(n) for j in range(i)]
    A = [entry(n, i, i) for i in range(n)] + [each / each.sum() for each in 2 * pairs]
    b, signs = (np.repeat(each, [n, 10, 10]) for each in ([1, -0.2, 0.4], [0, 1, -1]))
    sizes = np.outer(units, units)
    request = families.sdp(
        C / sizes,
        {"type": "diagonal", "values": units**2},
        {"type": "entries", "lower": -0.2 * sizes, "upper": 0.9 * sizes},
        {"type": "entries", "lower": -0.2 * sizes, "upper": 0.4 * sizes},
    )
    assert optimum(C, A, b, signs) == value(request)


def test_solves_a_problem_of_slack_variables_alone():
    sums = {"type": "linear", "A": [np.diag([1.0, 2.0])], "b": [4]}
    assert value(families.sdp(np.diag([1.0, 3.0]), sums)) == 4


@pytest.mark.parametrize("options", [{"time_limit": 1e-9}, {"tolerance": 0.1}])
def test_an_early_end_has_a_true_bound(options):
    request, *matrices = programs.beside_diagonal(np.random.default_rng(0), 6, False)
    result = solve(request, **options)
    assert result.certificate.bound <= optimum(*matrices)


@pytest.mark.parametrize(
    "constraints",
    [
        [{"type": "diagonal"}, {"type": "entries", "upper": -0.9}],
        [{"type": "entries", "lower": 0}],
    ],
    ids=["infeasible", "unbounded"],
)
def test_stalls_where_there_is_no_optimum(constraints):
    assert solve(families.sdp(-np.eye(3), *constraints)).status == "stalled"


def test_repeats_itself_and_resumes_from_a_checkpoint():
    problem, iterates = validated(families.k_means(15)), []
    whole = solve_problem(problem, 1, Control(on_iterate=iterates.append))
    assert np.array_equal(whole.Y, solve_problem(problem, 1, Control()).Y)
    resumed = solve_problem(problem, 1, Control(), Checkpoint(iterates[-1], 0))
    assert resumed.status == "optimal"
    assert resumed.stats.floors[0].iterations < whole.stats.floors[0].iterations / 2


@fields
@pytest.mark.parametrize("sign", [1, -1])
def test_followed_eigenvectors_give_the_positive_part(is_complex, sign):
    rng, tracker = np.random.default_rng(0), Tracker()
    axes = np.linalg.eigh(hermitian(rng, 64, is_complex))[1]
    matrix = sign * (axes * np.r_[2, 1, 0.5, -np.linspace(0.001, 2, 61)]) @ axes.conj().T
    for _ in range(10):
        matrix = matrix + 1e-3 * hermitian(rng, 64, is_complex)
        assert np.linalg.norm(tracker.positive_part(matrix, 1e-3) - positive_part(matrix)) < 2e-3


@pytest.mark.parametrize("m", [20, 400], ids=["dense", "sparse"])
def test_the_linear_system_allows_dependent_rows_and_long_columns(m):
    rng = np.random.default_rng(0)
    A = sparse.hstack([sparse.eye_array(m), np.ones((m, 1))], "csr")
    A, weights = sparse.vstack([A, A[:3]], "csr"), 1 + rng.random(m + 1)
    wanted = A @ rng.normal(size=m + 1)
    y = System(A).solver(weights, np.zeros(m + 3))(wanted)
    assert A @ (weights * (A.T @ y)) == pytest.approx(wanted, abs=1e-6)


def test_the_linear_system_of_sparse_rows_that_fill_in():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 200)) * (rng.random((40, 200)) < 0.08)
    weights, extra, wanted = rng.random(200), rng.random(40), rng.normal(size=40)
    y = System(sparse.csr_array(A)).solver(weights, extra)(wanted)
    assert A @ (weights * (A.T @ y)) + extra * y == pytest.approx(wanted, abs=1e-6)


def test_a_block_too_large_for_memory_has_no_splitting():
    small, large = (
        splitting_that_fits(canonical(smoothsdp.validate(request).relax()))
        for request in (
            families.max_3_cut(20),
            families.sdp(sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(20000, 20000)),
                         {"type": "diagonal"}),
        )
    )  # fmt: skip
    assert (small is None, large is None) == (False, True)


@pytest.mark.parametrize(
    ("name", "expected"), [("k_means", True), ("sparse_pca", True), ("max_3_cut", False)]
)
def test_loose_bounds_and_slack_variables_do_not_count_as_a_crowd(name, expected):
    assert is_crowded(canonical(validated(families.FAMILIES[name][0](40)).relax())) == expected


def test_the_lagrangian_finds_the_bounds_that_it_left_out():
    request = families.max_3_cut(80)
    assert solve(request, method="low_rank").objective == value(request)
