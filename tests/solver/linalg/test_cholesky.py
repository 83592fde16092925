from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from smoothsdp.arrays import compact
from smoothsdp.low_rank import LowRank
from smoothsdp.solver.linalg import cholesky
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.definiteness import is_semidefinite, least_eigenvalue
from smoothsdp.solver.linalg.elimination import plan_for
from smoothsdp.solver.linalg.factoring import Factorizer
from support import graphs
from support.checks import dense
from support.reference import definite, gaussian

PATTERNS = {
    "one row": sparse.csr_array((1, 1)),
    "path": graphs.path(60),
    "grid": graphs.torus(25),
    "random": graphs.random_graph(700, 12, weights="normal"),
    "many components": graphs.random_graph(300, 1),
    "hub": graphs.from_edges(400, np.zeros(399, int), np.arange(1, 400)) + graphs.path(400),
    "dense": graphs.symmetric_normal(300),
}


def with_least_eigenvalue(matrix, value):
    n, shift = matrix.shape[0], value - np.linalg.eigvalsh(dense(matrix))[0]
    if isinstance(matrix, np.ndarray):
        return matrix + shift * np.eye(n)
    return compact(sparse.csr_array(matrix + shift * sparse.eye_array(n)))


def factor(matrix):
    return cholesky.factor(plan_for(matrix, 10**8), matrix)


def lower_triangle(found):
    panels, n = found.plan.panels, len(found.plan.order)
    L = np.zeros((n, n))
    for J in range(len(panels.cuts) - 1):
        rows = panels.rows[panels.row_starts[J] : panels.row_starts[J + 1]]
        L[rows, panels.cuts[J] : panels.cuts[J + 1]] = found.plan.panel(found.values, J)
    return L


def reordered(found):
    return dense(found.matrix)[found.plan.order][:, found.plan.order]


@pytest.mark.parametrize("name", PATTERNS)
def test_factor_and_solve_agree_with_numpy(name):
    A = with_least_eigenvalue(PATTERNS[name], 0.1)
    found, B = factor(A), np.random.default_rng(0).standard_normal((A.shape[0], 3))
    np.testing.assert_allclose(
        lower_triangle(found), np.linalg.cholesky(reordered(found)), atol=1e-9
    )
    np.testing.assert_allclose(found.solve(B), np.linalg.solve(dense(A), B), atol=1e-9)


@pytest.mark.parametrize("name", PATTERNS)
def test_succeeds_just_when_positive_definite(name):
    assert factor(with_least_eigenvalue(PATTERNS[name], 1e-9)) is not None
    assert factor(with_least_eigenvalue(PATTERNS[name], -1e-9)) is None


@given(st.integers(2, 120), st.floats(0.5, 20), st.integers(0, 99))
def test_any_pattern_is_factored(n, degree, seed):
    found = factor(with_least_eigenvalue(graphs.random_graph(n, degree, seed, "normal"), 1.0))
    L = lower_triangle(found)
    np.testing.assert_allclose(L @ L.T, reordered(found), atol=1e-12)


@pytest.mark.parametrize(
    "matrix", [graphs.random_graph(45, 6, weights="wide"), graphs.symmetric_normal(40)]
)
def test_error_bounds_hold_in_exact_arithmetic(matrix):
    found = factor(with_least_eigenvalue(matrix, 1e-6))
    exact = np.vectorize(Fraction, otypes=[object])
    L = exact(lower_triangle(found))
    error = (L @ L.T - exact(reordered(found))).astype(float)
    assert 0 < np.linalg.norm(error, 2) <= found.measured_error() <= found.worst_case_error()
    assert found.measured_error() == pytest.approx(abs(error).sum(axis=1).max(), rel=0.02, abs=0)
    by_row = abs(error).sum(axis=1)[found.plan.position]
    assert (by_row <= found.measured_row_errors()).all()
    assert (by_row <= found.worst_case_row_errors()).all()
    assert found.measured_row_errors() == pytest.approx(by_row, rel=0.02, abs=1e-20)


@given(st.integers(2, 60), st.floats(0.5, 20), st.integers(0, 99))
def test_a_plan_expands_to_any_number_of_rows_for_each_node(n, degree, seed):
    links = with_least_eigenvalue(graphs.random_graph(n, degree, seed, "normal"), 1.0)
    rng = np.random.default_rng(seed)
    owners = rng.integers(n, size=3 * n)
    A, b = dense(links)[owners][:, owners] + np.eye(3 * n), rng.standard_normal((3 * n, 1))
    found = cholesky.factor(plan_for(links, 10**8).expanded(owners), compact(sparse.csr_array(A)))
    np.testing.assert_allclose(found.solve(b), np.linalg.solve(A, b), atol=1e-9)


@pytest.mark.parametrize("name", ["path", "dense"])
def test_nan_is_never_taken_for_positive(name):
    A = with_least_eigenvalue(PATTERNS[name], 1.0)
    A[40, 41] = A[41, 40] = np.nan
    assert factor(A) is None


def test_an_entry_outside_the_plan_is_an_error():
    plan = plan_for(with_least_eigenvalue(graphs.path(60), 1.0), 10**8)
    with pytest.raises(ValueError, match="outside the planned pattern"):
        cholesky.factor(plan, with_least_eigenvalue(graphs.random_graph(60, 5), 1.0))


def test_a_factor_that_is_too_large_is_not_planned():
    assert plan_for(compact(PATTERNS["random"]), 20_000) is None


def test_ordering_keeps_a_grid_sparse():
    assert plan_for(compact(graphs.torus(100)), 10**9).entries < 60 * 100**2


@given(
    st.sampled_from([1, 7, 40, 200]),
    st.sampled_from([0, 1, 3, 20, 140]),
    st.sampled_from([0, 4]),
    st.booleans(),
    st.integers(0, 99),
)
def test_sparse_plus_low_rank_is_factored_just_when_definite(n, rank, degree, is_complex, seed):
    rng = np.random.default_rng(seed)
    half = sparse.triu(graphs.random_graph(n, degree, seed, "normal")) * (
        1 + 1j if is_complex else 1
    )
    part = sparse.csr_array(half + half.conj().T + sparse.diags_array(rng.standard_normal(n)))
    U, weights = gaussian(rng, (n, rank), is_complex), rng.standard_normal(rank)
    whole = part.toarray() + (U * weights) @ U.conj().T
    S, least = as_cost(LowRank(part, U, weights)), np.linalg.eigvalsh(whole)[0]
    factorizer, margin = Factorizer.of(S), 1e-8 * S.norm_bound

    assert factorizer.factor(S, -least - margin) is None
    assert factorizer.factor(S, margin - least).error(budget=0.0) < margin
    B = gaussian(rng, (n, 2), is_complex)
    expected = np.linalg.solve(whole + (1 - least) * np.eye(n), B)
    np.testing.assert_allclose(factorizer.factor(S, 1 - least).solve(B), expected, atol=1e-8)


@pytest.mark.parametrize("is_complex", [False, True])
def test_definiteness_is_proven_closely(is_complex):
    B = definite(np.random.default_rng(0), 30, is_complex)
    least = np.linalg.eigvalsh(B)[0]
    assert 0.99 * least < least_eigenvalue(as_cost(B)) <= least
    assert is_semidefinite(as_cost(B - least * np.eye(30)))
    indefinite = as_cost(B - 1.0001 * least * np.eye(30))
    assert (least_eigenvalue(indefinite), is_semidefinite(indefinite)) == (0, False)
