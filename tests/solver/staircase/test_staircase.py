import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothsdp
from smoothsdp.solver.descent import warm_up
from smoothsdp.solver.staircase import descent
from support import graphs
from support.checks import all_signs, check_maxcut, check_sdp, heaviest_cut

weights = st.sampled_from(["unit", "signs", "normal", "wide"])
seeds = st.integers(0, 10**6)


@given(st.integers(2, 13), st.floats(0.5, 12), weights, seeds, st.booleans())
def test_the_heaviest_cut_is_found_and_bounded(n, degree, weights, seed, warm_up):
    graph = graphs.random_graph(n, degree, seed, weights)
    result = smoothsdp.solve(kind="maxcut", graph=graph, options={"warm_up": warm_up})
    check_maxcut(result, graph)
    best, noise = heaviest_cut(graph), 1e-13 * abs(graph).sum()
    assert result.status == "optimal"
    assert result.certificate.bound >= best - noise
    assert result.rounding.value == pytest.approx(best, rel=1e-5, abs=noise)


@settings(max_examples=150)
@given(
    st.integers(2, 120),
    st.floats(0.5, 30),
    weights,
    seeds,
    st.booleans(),
    st.sampled_from([1e-2, 1e-6, 1e-9]),
    st.sampled_from(
        [{}, {"initial_rank": 1}, {"initial_rank": 2}, {"max_rank": 1}, {"max_rank": 3}]
    ),
)
def test_every_ending_has_a_true_certificate(n, degree, weights, seed, warm_up, tolerance, ranks):
    graph = graphs.random_graph(n, degree, seed, weights)
    options = {"warm_up": warm_up, "tolerance": tolerance, "seed": seed, **ranks}
    result = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
    check_maxcut(result, graph, tolerance)
    assert result.status in (["optimal", "rank_limit"] if "max_rank" in ranks else ["optimal"])
    assert result.rank <= ranks.get("max_rank", n)


@given(st.integers(1, 11), seeds, st.sampled_from(["min", "max"]), st.integers(0, 3), st.booleans())
def test_any_diagonal_against_brute_force(n, seed, sense, decades, warm_up):
    C = graphs.symmetric_normal(n, seed)
    values = 10 ** np.random.default_rng(seed).uniform(-decades, decades, n)
    constraints = {"type": "diagonal", "values": values}
    result = smoothsdp.solve(
        C=C, constraints=constraints, sense=sense, options={"warm_up": warm_up}
    )
    check_sdp(result, C, values, sense)
    points, sign = all_signs(n) * np.sqrt(values), 1 if sense == "min" else -1
    best = (sign * np.sum(points @ C * points, axis=1)).min()
    assert result.status == "optimal"
    assert sign * result.certificate.bound <= best
    assert sign * result.rounding.value == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("warm_up", [True, False])
@pytest.mark.parametrize("C", [graphs.symmetric_normal(200), graphs.random_graph(300, 8)])
def test_twelve_digits(C, warm_up):
    options = {"tolerance": 1e-12, "warm_up": warm_up}
    result = smoothsdp.solve(C=C, constraints={"type": "diagonal"}, options=options)
    assert result.status == "optimal"
    check_sdp(result, C, tolerance=1e-12)


def test_the_plain_algorithm_is_trust_regions_alone():
    graph = graphs.random_graph(200, 10)
    options = {"warm_up": False, "initial_rank": 2}
    plain = smoothsdp.solve(kind="maxcut", graph=graph, options=options)
    ranks = [floor.rank for floor in plain.stats.floors]
    assert (plain.status, plain.stats.sweeps) == ("optimal", 0)
    assert plain.stats.hessian_products > 0
    assert ranks[0] == 2 < ranks[-1] == plain.rank
    values = [floor.objective for floor in plain.stats.floors]
    assert values == sorted(values)
    tuned = smoothsdp.solve(kind="maxcut", graph=graph)
    assert tuned.objective == pytest.approx(plain.objective, rel=1e-6)


def test_trust_regions_finish_what_the_sweeps_leave(monkeypatch):
    monkeypatch.setattr(warm_up.WarmUp, "_has_slowed", lambda self: self.sweeps > 0)
    graph = graphs.torus(12)
    result = smoothsdp.solve(kind="maxcut", graph=graph)
    assert result.status == "optimal"
    assert min(result.stats.sweeps, result.stats.hessian_products) > 0
    check_maxcut(result, graph)


def test_a_descent_that_cannot_move_ends_stalled_with_a_true_bound(monkeypatch):
    graph = graphs.random_graph(60, 8)
    optimum = smoothsdp.solve(kind="maxcut", graph=graph).objective
    monkeypatch.setattr(descent.Descent, "advance", lambda *arguments: None)
    result = smoothsdp.solve(kind="maxcut", graph=graph)
    assert (result.status, result.certificate.method) == ("stalled", "cholesky")
    assert result.objective < optimum < result.certificate.bound
    check_maxcut(result, graph)


def test_a_start_with_unused_columns_at_a_saddle_is_left():
    graph, Y = graphs.random_graph(80, 8), np.zeros((80, 12))
    Y[:, 0] = 1
    result = smoothsdp.solve(kind="maxcut", graph=graph, options={"warm_start": {"Y": Y}})
    assert result.status == "optimal"
    check_maxcut(result, graph)


@pytest.mark.parametrize("graph", [graphs.random_graph(1600, 5), graphs.complete(40)])
def test_the_seed_decides_the_answer(graph):
    first, again, other = (
        smoothsdp.solve(kind="maxcut", graph=graph, options={"seed": seed}) for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.Y, again.Y)
    np.testing.assert_array_equal(first.rounding.assignment, again.rounding.assignment)
    assert first.certificate.bound == again.certificate.bound
    assert not np.array_equal(first.Y, other.Y)


def test_the_polish_improves_on_hyperplanes_and_more_time_never_hurts():
    graph = graphs.torus(40)
    short = smoothsdp.solve(kind="maxcut", graph=graph).rounding
    long = smoothsdp.solve(kind="maxcut", graph=graph, options={"rounding_seconds": 0.3})
    assert short.value_before_polish < short.value <= long.rounding.value
    assert long.stats.rounding_seconds >= 0.29
    check_maxcut(long, graph)


def test_progress_is_reported_in_order():
    seen = []
    result = smoothsdp.solve(kind="maxcut", graph=graphs.torus(12), on_progress=seen.append)
    assert list(dict.fromkeys(p.phase for p in seen)) == ["warm_up", "certificate", "rounding"]
    assert seen[0].objective < seen[-1].objective == result.objective


@pytest.mark.parametrize(("n", "rank"), [(1, 2), (2, 2), (3, 3), (5, 3), (6, 4), (800, 40)])
def test_theorem_rank(n, rank):
    assert smoothsdp.solve(kind="maxcut", graph=graphs.path(n)).theory.theorem_rank == rank
