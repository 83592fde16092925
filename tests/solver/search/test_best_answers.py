"""The exact search against brute force, and what it returns when it is stopped."""

import threading

import numpy as np
import pytest

import smoothsdp
from smoothsdp.solver.control import Checkpoint, Control
from smoothsdp.solver.rounding import annealers
from smoothsdp.solver.search import cutting, pool, visits
from smoothsdp.solving import solve_problem
from support.signs import KINDS, WEIGHTS, best_value, dense_cut, false_claims, sign_request


@pytest.fixture
def hasty(monkeypatch):
    """Small problems then need a tree, and the search has to find the answer itself."""
    for name in ("_AT_ROOT", "_BELOW_ROOT"):
        monkeypatch.setattr(visits, name, visits._Patience(1, np.inf, np.inf, 3))
    monkeypatch.setattr(annealers.ClusterAnnealer, "search", lambda self, best, seconds: best)
    monkeypatch.setattr(annealers.Annealer, "quench", lambda self, signs: signs)


def solved_truly(request):
    result = smoothsdp.solve(request)
    assert false_claims(request, result) == []
    assert smoothsdp.verify(request, result).failures == []
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_that_of_brute_force(kind):
    for weights in WEIGHTS:
        result = solved_truly(sign_request(kind, weights, 1))
        assert result.search.status == "optimal"
        assert result.rounding.is_optimal
        assert result.rounding.gap == abs(result.search.bound - result.rounding.value)


@pytest.mark.parametrize("kind", KINDS)
def test_deep_trees_give_the_same(kind, hasty):
    results = [solved_truly(sign_request(kind, each, 2, 13)) for each in WEIGHTS]
    # No share of a best value of 0 is wide enough for roundoff.
    assert {each.search.status for each in results if abs(each.rounding.value) > 1e-14} == {
        "optimal"
    }
    assert max(each.search.nodes for each in results) > 2


@pytest.mark.parametrize("kind", ["maxcut", "modularity"])
def test_the_means_for_large_graphs_give_the_same(kind, hasty, monkeypatch):
    monkeypatch.setattr(visits, "_LARGE", 8)
    monkeypatch.setattr(visits, "_FIRST_ROUNDS", 1)
    monkeypatch.setattr(visits, "_MOST_FACTORED", 8)
    monkeypatch.setattr(cutting, "TAGS", 8)
    monkeypatch.setattr("smoothsdp.solver.search.rounds._ENTRIES_A_CUT", 0)
    for weights in ("ties", "zeros", "real"):
        assert solved_truly(sign_request(kind, weights, 4, 16)).search.status == "optimal"


@pytest.mark.parametrize("graph", [np.zeros((1, 1)), np.zeros((3, 3)), np.eye(2)[::-1]])
def test_graphs_with_nothing_to_search(graph):
    result = solved_truly({"kind": "maxcut", "graph": graph, "options": {"exact": True}})
    assert (result.search.status, result.rounding.is_exact) == ("optimal", True)


def test_a_common_step_of_the_values_closes_nodes_early():
    whole, tenths = (smoothsdp.solve(dense_cut(40, unit)) for unit in (1, 0.1))
    assert tenths.search.tree.step == pytest.approx(0.1 * whole.search.tree.step)
    assert tenths.rounding.value == pytest.approx(0.1 * whole.rounding.value)
    assert tenths.rounding.gap < 1e-9


def test_a_large_penalty_is_eased_and_the_proof_is_for_the_true_one():
    draw, n, chosen = np.random.default_rng(0), 18, 5
    risks = draw.standard_normal((n, 3))
    Q = risks @ risks.T - np.diag(draw.random(n)) + 1e4 * (1 - 2 * chosen * np.eye(n))
    request = {"kind": "qubo", "Q": Q, "sense": "min", "offset": 1e4 * chosen**2}
    points, request["options"] = [], {"exact": True}
    result = solve_problem(smoothsdp.validate(request), 1, Control(on_iterate=points.append))
    assert points[-1].search()["relief"].shape == (n + 1, 1)
    assert (result.search.status, result.rounding.x.sum()) == ("optimal", chosen)
    assert false_claims(request, result) == smoothsdp.verify(request, result).failures == []


def test_a_value_that_a_huge_penalty_drowns_is_not_called_zero():
    Q = np.random.default_rng(2).integers(-5, 6, (11, 11)) + 1e14 * (1 - 10 * np.eye(11))
    request = {"kind": "qubo", "Q": Q, "sense": "min", "offset": 25e14, "options": {"exact": True}}
    result = solved_truly(request)
    assert (result.search.status, result.rounding.is_optimal) == ("precision_limit", False)


def test_a_gap_that_roundoff_leaves_is_not_called_optimal():
    graph = np.full((4, 4), -1e9 * np.pi) * (1 - np.eye(4))
    graph[3, :3] = graph[:3, 3] = 1e-6 * np.e
    request = {"kind": "maxcut", "graph": graph, "options": {"exact": True}}
    result = solved_truly(request)
    assert result.rounding.value == pytest.approx(float(best_value(request)))
    assert (result.search.status, result.rounding.is_optimal) == ("precision_limit", False)


@pytest.mark.parametrize("status", ["time_limit", "cancelled", "memory_limit"])
def test_an_early_end_has_a_true_bound(status):
    request, cancel = (
        dense_cut(130, time_limit=0.7 if status == "time_limit" else 60),
        threading.Event(),
    )

    def watch(progress):
        if status == "cancelled" and progress.nodes:
            cancel.set()

    control = Control(
        on_progress=watch, cancel=cancel, memory=4e5 if status == "memory_limit" else 1e9
    )
    result = solve_problem(smoothsdp.validate(request), 1, control)
    assert (result.search.status, result.rounding.is_optimal) == (status, False)
    assert result.rounding.value < result.search.bound <= result.certificate.bound
    bounds = [sample.bound for sample in result.search.history]
    assert bounds == sorted(bounds, reverse=True)
    assert smoothsdp.verify(request, result).failures == []


def test_without_memory_to_begin_the_plain_answer_is_kept(monkeypatch):
    monkeypatch.setattr("smoothsdp.problems.exact.Whole", lambda cost: np.empty(2**59, np.int8))
    result = smoothsdp.solve(request := dense_cut(30))
    assert (result.search.status, result.search.bound) == ("memory_limit", result.certificate.bound)
    assert smoothsdp.verify(request, result).failures == []


def test_a_search_goes_on_from_its_checkpoint(hasty, monkeypatch):
    monkeypatch.setattr("smoothsdp.problems.exact._REPORT_SECONDS", 0)
    request, points, later = dense_cut(40), [], []
    problem = smoothsdp.validate(request)
    whole = solve_problem(problem, 1, Control(on_iterate=points.append))
    middle = [point for point in points if point.search][whole.search.nodes // 2]
    resumed = solve_problem(problem, 1, Control(on_iterate=later.append), Checkpoint(middle, 1.0))
    assert all(point.search for point in later)
    assert later[-1].search()["visits"] >= middle.search()["visits"] > 2
    assert (resumed.search.status, resumed.search.bound) == ("optimal", whole.search.bound)
    assert smoothsdp.verify(request, resumed).failures == []


def test_threads_repeat_their_tree(hasty):
    problem = smoothsdp.validate(dense_cut(40, threads=2))
    first, second = (solve_problem(problem, 2, Control()) for _ in range(2))
    assert first.search.nodes > 10
    assert np.array_equal(first.search.tree.y, second.search.tree.y)
    assert smoothsdp.verify(problem, first).failures == []


def test_a_tree_that_is_too_large_is_left_out(monkeypatch):
    monkeypatch.setattr(pool, "MOST_TREE_BYTES", 100)
    result = smoothsdp.solve(request := dense_cut(30))
    assert (result.search.status, result.search.tree) == ("optimal", None)
    assert [warning.code for warning in result.warnings] == ["tree_left_out"]
    assert smoothsdp.verify(request, result).failures == []


@pytest.mark.parametrize(
    "fields",
    [
        {"kind": "phase_sync", "H": np.eye(2)},
        {"C": np.eye(2), "constraints": {"type": "trace"}},
        {"C": np.eye(2), "constraints": {"type": "diagonal", "values": [1, 2]}},
    ],
)
def test_other_answers_than_signs_are_refused(fields):
    with pytest.raises(smoothsdp.InvalidProblem, match="needs an answer of signs"):
        smoothsdp.validate(**fields, options={"exact": True})


def test_the_default_rounding_moves_the_walls_of_a_chain():
    """The best spins of a ring break only its weakest bond, if they must break one."""
    for seed in range(3):
        bonds = np.random.default_rng(seed).standard_normal(300)
        bonds[0] *= -np.prod(np.sign(-bonds))
        J = np.roll(np.diag(bonds), 1, axis=1)
        cost = smoothsdp.validate(kind="ising", J=J).relax().cost
        annealer = annealers.annealer_for(cost, np.random.default_rng(seed), Control())
        found = annealers.value_of(cost, annealer.search(np.ones(cost.n), None))
        assert found == pytest.approx(2 * abs(bonds).min() - abs(bonds).sum())
