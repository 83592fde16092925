"""`communities`, against brute force, planted labels and published ones."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from smoothsdp.problems.fringe import fringe_of
from support import graphs, planted
from support.checks import all_signs
from support.files import codes
from support.solving import solved, verified

seeds = st.integers(0, 10**6)

# The neighbours of the k-th node that is added to a graph of n nodes.
FRINGES = {
    "isolated": lambda n, k, rng: [],
    "cliques": lambda n, k, rng: range(n + k - k % 4, n + k),
    "leaves": lambda n, k, rng: [rng.integers(n)],
    "trees": lambda n, k, rng: [n + rng.integers(k) if k > 3 else rng.integers(n)],
    "chains": lambda n, k, rng: [n + k - 1 if k % 50 else rng.integers(n)],
}


def with_fringe(adjacency, name, count):
    graph, rng = nx.from_scipy_sparse_array(adjacency), np.random.default_rng(0)
    n = len(graph)
    for k in range(count):
        graph.add_node(n + k)
        graph.add_edges_from((n + k, int(other)) for other in FRINGES[name](n, k, rng))
    return nx.to_scipy_sparse_array(graph, dtype=float)


def split(graph, model="sbm", **options):
    options = {"tolerance": 1e-4, **options}
    return verified({"kind": "communities", "graph": graph, "model": model, "options": options})


def recovered(result, labels):
    return (1 + abs(result.rounding.assignment[: len(labels)] @ labels) / len(labels)) / 2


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


@pytest.mark.parametrize("name", FRINGES)
@pytest.mark.parametrize("count", [120, 400])
@pytest.mark.parametrize(("inside", "across"), [(8, 2), (3.5, 0.3)])
def test_a_fringe_does_not_change_the_communities(name, count, inside, across):
    graph, labels = planted.block_model(400, inside, across)
    plain, fringed = split(graph), split(with_fringe(graph, name, count))
    assert codes(plain) == []
    assert recovered(fringed, labels) >= recovered(plain, labels) - 0.03 > 0.85


@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_the_value_and_the_bound_stay_those_of_the_whole_graph(unit):
    A = unit * with_fringe(planted.block_model(100, 8, 1)[0], "cliques", 100).toarray()
    result = split(A)
    s = result.rounding.assignment
    assert codes(result) == ["split_from_core"]
    value = s @ (A - A.sum() / (200 * 199)) @ s
    assert result.rounding.value == pytest.approx(value, rel=1e-12, abs=0)
    assert value < result.certificate.bound
    assert abs(s.sum()) <= 4
    assert (abs(s[100:].reshape(-1, 4).sum(axis=1)) == 4).all()


def test_unequal_degrees():
    rng, labels = np.random.default_rng(0), np.repeat([1, -1], 300)
    sizes = np.minimum(rng.pareto(1.1, 600) + 1, 60)
    chances = np.outer(sizes, sizes) * np.where(labels[:, None] == labels, 1.5, 0.5)
    upper = np.triu(rng.random((600, 600)) < chances * 20 / sizes.mean() ** 2 / 600, 1)
    result = split(1.0 * (upper | upper.T))
    assert codes(result) == ["split_from_core"]
    assert recovered(result, labels) > 0.9


def test_a_tree_follows_its_root_and_turns_at_a_negative_edge():
    graph, labels = planted.block_model(100, 10, 1)
    A = with_fringe(graph, "chains", 100).toarray()
    A[120, 121] = A[121, 120] = -1
    result = split(A)
    s = result.rounding.assignment
    assert recovered(result, labels) > 0.97
    assert (np.outer(s, s) * A)[100:].min() == 0


def test_two_large_components_are_the_communities():
    halves = [graphs.random_graph(n, 8, n) + graphs.path(n) for n in (100, 60)]
    result = split(with_fringe(sparse.block_diag(halves), "isolated", 200))
    assert recovered(result, np.repeat([1, -1], [100, 60])) == 1


@pytest.mark.parametrize("fields", [{"model": "modularity"}, {"rounding_seconds": 0.01}])
def test_a_search_that_leaves_the_core_whole_says_how_to_split_it(fields):
    graph, labels = planted.block_model(100, 8, 1)
    graph = with_fringe(graph, "cliques", 280 if "model" in fields else 100)
    (warning,) = split(graph, **fields).warnings
    assert warning.code == "core_not_split"
    assert 'use model "sbm" without rounding_seconds' in warning.message
    assert recovered(split(graph), labels) > 0.95


@given(st.integers(1, 14), st.floats(0, 0.4), seeds, st.booleans())
def test_any_small_graph_gets_an_answer_that_verifies(n, density, seed, is_signed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n, n)) < density, 1) * rng.uniform(-is_signed, 2, (n, n))
    assert split(upper + upper.T, initial_rank=n).rounding.assignment[0] == 1


@given(st.integers(1, 40), st.floats(0, 3), seeds)
def test_the_core_of_a_component_is_that_of_networkx_or_all_of_it(n, degree, seed):
    graph = nx.gnp_random_graph(n, degree / n, seed)
    core = set(fringe_of(nx.to_scipy_sparse_array(graph, dtype=float)).core.tolist())
    main = max(nx.connected_components(graph), key=lambda nodes: graph.subgraph(nodes).size())
    inner = nx.k_core(graph.subgraph(main), 2)
    assert core & main == (
        set(inner) if 4 * inner.size() >= graph.subgraph(main).size() > 0 else main
    )


@pytest.mark.parametrize("model", ["sbm", "modularity"])
def test_polblogs_with_its_isolated_nodes(data, model):
    path = data / "communities/polblogs.gml"
    lines = [line.split() for line in path.read_text().splitlines()]
    labels = np.array([2 * int(words[1]) - 1 for words in lines if words[:1] == ["value"]])
    request = {"kind": "communities", "graph": path, "model": model}
    is_linked = np.diff(smoothsdp.validate(request).graph.adjacency.indptr) > 0
    agreement = (verified(request).rounding.assignment * labels)[is_linked].mean()
    assert (1 + abs(agreement)) / 2 > 0.945
