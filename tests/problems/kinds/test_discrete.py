"""The kinds whose answers are signs or sets, against brute force and planted answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from support import planted
from support.checks import all_signs
from support.solving import solved

seeds = st.integers(0, 10**6)


@given(st.integers(1, 10), seeds, st.sampled_from(["min", "max"]), st.booleans())
def test_qubo(n, seed, sense, is_sparse):
    rng, sign = np.random.default_rng(seed), 1 if sense == "min" else -1
    Q = rng.integers(-9, 9, (n, n)) * (rng.random((n, n)) < (0.2 if is_sparse else 1))
    rounding, bound = solved(kind="qubo", Q=sparse.csr_array(Q) if is_sparse else Q, sense=sense)
    points = (all_signs(n) + 1) / 2
    best = sign * (sign * np.sum(points @ Q * points, axis=1)).min()
    assert sign * bound <= sign * best
    assert rounding.value == rounding.x @ Q @ rounding.x == best


@given(st.integers(1, 6), st.integers(1, 6), seeds)
def test_cut_norm(rows, columns, seed):
    A = np.random.default_rng(seed).integers(-9, 9, (rows, columns))
    rounding, bound = solved(kind="cut_norm", A=A)
    best = abs((all_signs(rows) > 0) @ A @ (all_signs(columns) > 0).T).max()
    assert abs(A[rounding.rows][:, rounding.columns].sum()) == rounding.value == best <= bound
    assert rounding.guarantee == 0.56 or not best


@given(st.integers(1, 10), st.integers(1, 5), seeds, st.sampled_from([False, True, "mean"]))
def test_robust_pca(n, k, seed, center):
    data = np.random.default_rng(seed).standard_t(2, (n, k))
    rounding, bound = solved(kind="robust_pca", data=data, components=k, center=center)
    V, remainder = rounding.components, data - rounding.center
    np.testing.assert_allclose(V @ V.T, np.eye(k), atol=1e-9)
    assert rounding.l1_bounds[0] ** 2 == pytest.approx(bound, abs=1e-9)
    for v, norm, limit in zip(V, rounding.l1_norms, rounding.l1_bounds, strict=True):
        best = np.linalg.norm(all_signs(n) @ remainder, axis=1).max()
        assert np.sqrt(2 / np.pi) * limit - 1e-6 <= norm <= best + 1e-9
        assert best <= limit
        remainder = remainder - np.outer(remainder @ v, v)


def test_robust_pca_ignores_an_outlier_that_plain_pca_follows():
    data = np.random.default_rng(0).standard_normal((200, 3)) * [3, 1, 1] + 50
    data[0] += [0, 80, 0]
    assert abs(np.linalg.svd(data - data.mean(axis=0))[2][0, 1]) > 0.9
    rounding, _ = solved(kind="robust_pca", data=data, center=True)
    assert abs(rounding.components[0, 0]) > 0.9
    np.testing.assert_allclose(rounding.center, 50, atol=0.5)


def test_z2_synchronization_recovers_the_signs():
    H, truth = planted.noisy_products(300, 3, is_complex=False)
    rounding, _ = solved(kind="z2_sync", H=H)
    assert abs(rounding.x @ truth) == 300
    assert rounding.guarantee is None  # H is not semidefinite.


@pytest.mark.parametrize("outliers", [0, 0.3])
def test_permutations_are_recovered(outliers):
    request, truth = planted.permutations(25, 5, 250, outliers)
    rounding, _ = solved(**request)
    np.testing.assert_array_equal(np.eye(5)[rounding.permutations], truth)
    assert (rounding.value == 0) == (outliers == 0)
