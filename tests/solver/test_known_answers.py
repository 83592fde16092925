"""Inputs on which public solvers have failed, with answers known in closed form or published."""

import csv

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from support import graphs
from support.checks import check_maxcut, check_sdp

UNIT = {"type": "diagonal"}


@pytest.fixture(params=[True, False], ids=["tuned", "plain"])
def warm_up(request):
    return request.param


def maxcut(graph, **options):
    result = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
    check_maxcut(result, graph, options.get("tolerance", 1e-6))
    return result


def assert_solved(result, value, cut):
    """`maxcut` has checked that `optimal` means a bound within the tolerance of the objective."""
    assert result.status == "optimal"
    assert value <= result.certificate.bound
    assert result.objective == pytest.approx(value, rel=1e-6, abs=1e-9)
    assert result.rounding.value == cut


@pytest.mark.parametrize("n", [1, 2, 40])
def test_no_edges(n, warm_up):
    result = maxcut(sparse.csr_array((n, n)), warm_up=warm_up)
    assert (result.status, result.objective, result.certificate.bound) == ("optimal", 0, 0)


@pytest.mark.parametrize(("C", "value"), [(np.zeros((5, 5)), 0), (np.eye(30), 30), ([[7.0]], 7)])
def test_a_diagonal_cost_is_constant(C, value, warm_up):
    result = smoothsdp.solve(C=C, constraints=UNIT, options={"warm_up": warm_up})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-14)
    check_sdp(result, C)


def test_one_edge_among_twenty_nodes(warm_up):
    result = maxcut(graphs.from_edges(20, [3], [11]), warm_up=warm_up)
    assert_solved(result, 1, 1)
    assert result.rounding.nodes.tolist() == list(range(20))


def test_a_long_path(warm_up):
    assert_solved(maxcut(graphs.path(2000), warm_up=warm_up), 1999, 1999)


def test_a_bipartite_graph(warm_up):
    rng = np.random.default_rng(0)
    ends = rng.integers(90, size=500), rng.integers(90, 200, size=500)
    graph = graphs.from_edges(200, *ends, rng.integers(1, 9, 500))
    assert_solved(maxcut(graph, warm_up=warm_up), graph.sum() / 2, graph.sum() / 2)


@pytest.mark.parametrize("n", [2, 3, 4, 7, 50, 151])
def test_complete_graphs(n, warm_up):
    assert_solved(maxcut(graphs.complete(n), warm_up=warm_up), n * n / 4, n * n // 4)


def test_the_five_cycle(warm_up):
    result = maxcut(graphs.cycle(5), warm_up=warm_up)
    assert_solved(result, (25 + 5 * np.sqrt(5)) / 8, 4)
    assert result.rounding.guarantee == 0.878


def test_a_weighted_triangle(warm_up):
    triangle = graphs.from_edges(3, [0, 1, 2], [1, 2, 0], [1, 2, 3])
    assert_solved(maxcut(triangle, warm_up=warm_up), 5, 5)


@pytest.mark.parametrize("graph", [graphs.complete(120), graphs.random_graph(400, 5)])
def test_all_weights_negative(graph, warm_up):
    result = maxcut(-graph, warm_up=warm_up)
    assert_solved(result, 0, 0)
    assert result.rounding.guarantee is None


def assert_scales(graph, factor):
    plain, scaled = maxcut(graph), maxcut(graph * factor)
    assert plain.status == scaled.status == "optimal"
    assert scaled.objective / factor == pytest.approx(plain.objective, rel=1e-6)
    assert scaled.certificate.bound / factor == pytest.approx(plain.certificate.bound, rel=1e-6)
    assert scaled.rounding.value / factor == pytest.approx(plain.rounding.value, rel=0.02)


@pytest.mark.parametrize("factor", [1e-130, 1e-9, 1e9, 1e130])
def test_scaling_the_weights_scales_the_answer(factor):
    assert_scales(graphs.torus(14), factor)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_scaling_g11(data, factor):
    assert_scales(graphs.read_gset(data / "gset/G11"), factor)


def twisted_cycle(n):
    """A strict local optimum at rank 2: the alternating signs make one full turn."""
    angles = np.arange(n) * (np.pi + 2 * np.pi / n)
    return {"Y": np.c_[np.cos(angles), np.sin(angles)]}


@pytest.mark.parametrize("n", [8, 20, 100])
def test_the_staircase_climbs_out_of_a_spurious_optimum(n, warm_up):
    result = maxcut(graphs.cycle(n), initial_rank=2, warm_up=warm_up, warm_start=twisted_cycle(n))
    assert_solved(result, n, n)
    first_floor = result.stats.floors[0]
    assert (first_floor.rank, first_floor.objective < n - 0.05) == (2, True)
    assert result.rank > 2


@pytest.mark.parametrize("n", [8, 20, 100])
def test_a_spurious_optimum_is_not_certified(n, warm_up):
    result = maxcut(graphs.cycle(n), max_rank=2, warm_up=warm_up, warm_start=twisted_cycle(n))
    assert result.status == "rank_limit"
    assert result.objective == pytest.approx(n * (1 + np.cos(2 * np.pi / n)) / 2)
    assert result.certificate.bound >= n


LIMITS = [({"max_rank": 2}, "rank_limit"), ({"time_limit": 1e-6}, "time_limit")]


@pytest.mark.parametrize(("limit", "status"), LIMITS)
def test_a_limit_leaves_a_valid_bound(limit, status, warm_up):
    graph = graphs.random_graph(300, 20)
    result = maxcut(graph, warm_up=warm_up, **limit)
    assert (result.status, result.certificate.method) == (status, "cholesky")
    assert result.certificate.bound >= maxcut(graph).objective


@pytest.mark.parametrize(("limit", "status"), LIMITS)
def test_a_limit_on_g1(data, limit, status):
    result = maxcut(graphs.read_gset(data / "gset/G1"), **limit)
    assert result.status == status
    assert result.certificate.bound >= 12083.1976


def test_gset_matches_the_paper(data):
    with (data / "gset/table1.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (data / "gset" / row["graph"]).exists()]
    assert rows
    for row in rows:
        result = smoothsdp.solve(kind="maxcut", graph=data / "gset" / row["graph"])
        assert result.status == "optimal", row["graph"]
        assert result.certificate.bound == pytest.approx(float(row["cut_bound"]), abs=0.1)
        assert result.rounding.value >= 0.98 * int(row["best_known_cut"]), row["graph"]


@pytest.mark.parametrize(("name", "cut"), [("g05_60.0", 536), ("pm1s_80.0", 79)])
def test_published_maximum_cuts_are_found(data, name, cut):
    result = smoothsdp.solve(kind="maxcut", graph=data / "wild" / name)
    assert result.rounding.value == cut <= result.certificate.bound
