"""The kinds whose answers are signs or sets, against brute force and planted answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from support import graphs, planted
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


@pytest.mark.parametrize("model", ["sbm", "modularity"])
@pytest.mark.parametrize("seed", range(3))
def test_the_block_model_is_recovered_above_its_threshold(model, seed):
    n, a, b = 600, 9, 1  # √a − √b = 2 > √2
    graph, labels = planted.block_model(n, a * np.log(n) / 2, b * np.log(n) / 2, seed)
    rounding, _ = solved(kind="communities", graph=graph, model=model)
    assert abs(rounding.assignment @ labels) == n


@given(st.integers(2, 11), seeds)
def test_modularity(n, seed):
    A = (graphs.random_graph(n, 3, seed) + graphs.path(n)).toarray()
    rounding, bound = solved(kind="communities", graph=A, model="modularity")
    B, signs = A - np.outer(A.sum(axis=0), A.sum(axis=0)) / A.sum(), all_signs(n)
    best = np.sum(signs @ B * signs, axis=1).max() / (2 * A.sum())
    assert rounding.value == pytest.approx(best, abs=1e-12)
    assert best <= bound + 1e-15


@pytest.mark.parametrize(("name", "least"), [("karate", 33), ("dolphins", 58), ("polblogs", 1150)])
def test_published_communities(data, name, least):
    edges, labels = (
        np.loadtxt(data / "communities" / f"{name}.{part}", int) for part in ("edges", "clusters")
    )
    rounding, _ = solved(kind="communities", graph={"edges": edges})
    label_of = dict(labels.tolist())
    truth = np.array([label_of[node] == labels[0, 1] for node in rounding.nodes.tolist()])
    agreeing = np.count_nonzero(truth == (rounding.assignment > 0))
    assert max(agreeing, len(truth) - agreeing) >= least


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


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_modularity_does_not_depend_on_the_unit_of_weight(factor):
    graph = planted.block_model(60, 5, 3)[0]
    plain, scaled = (
        solved(kind="communities", graph=each, model="modularity")[1]
        for each in (graph, factor * graph)
    )
    assert scaled == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("n", [2, 3, 10, 200])
@pytest.mark.parametrize("model", ["sbm", "modularity"])
def test_a_complete_graph_has_no_communities(n, model):
    _, bound = solved(kind="communities", graph=graphs.complete(n), model=model)
    assert bound == pytest.approx(-n if model == "sbm" else 0, rel=1e-6, abs=1e-9)
