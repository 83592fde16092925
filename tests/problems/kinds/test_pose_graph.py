"""`pose_graph`, against its cost written out, a local solver, and planted poses."""

import csv
import threading

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import smoothsdp
from smoothsdp.inputs.reading import Reading
from smoothsdp.problems import from_document
from smoothsdp.solver.control import Checkpoint, Control
from smoothsdp.solving import solve_problem
from support import poses
from support.solving import verified


def codes(result):
    return [warning.code for warning in result.warnings]


def tied(d, seed, noise=0.05, far=0.0):
    request, R, t = poses.walk(8, d, 4, noise, seed)
    return request | poses.ties(np.random.default_rng(seed), R, t, noise, far)


@pytest.mark.parametrize("d", [2, 3])
def test_exact_measurements_give_the_poses_back(d):
    request, R, t = poses.walk(40, d, 10, noise=0)
    answer = (result := verified(request)).rounding
    assert (answer.is_optimal, answer.anchors.tolist(), codes(result)) == (
        True,
        [0],
        ["anchor_assumed"],
    )
    np.testing.assert_allclose(answer.matrices, R, atol=1e-9)
    np.testing.assert_allclose(answer.translations, t, atol=1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_a_local_solver_finds_the_same_cost(d):
    request, R, t = poses.walk(6, d, 3, noise=0.1)

    def misfits(x):
        vectors, moves = x[:18].reshape(6, 3) * [d == 3, d == 3, 1], x[18:].reshape(6, d)
        turned = R @ Rotation.from_rotvec(vectors).as_matrix()[:, :d, :d]
        terms = poses.misfits(request, turned, t + moves, {})
        return np.concatenate([weight**0.5 * misfit.ravel() for weight, misfit in terms])

    result, least = verified(request), 2 * least_squares(misfits, np.zeros(18 + 6 * d)).cost
    assert result.certificate.bound <= least == approx(result.rounding.value, rel=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_landmarks_and_priors_cost_the_same_however_far_the_origin_is(d, seed):
    values = []
    for far in (0, 1e6):
        request = tied(d, seed, far=far)
        problem = smoothsdp.validate(request)
        answer = verified(from_document(problem.to_document(), Reading())).rounding
        assert answer.value == approx(poses.cost(request, answer), rel=1e-7)
        for prior in (each for each in request["priors"] if each.get("fixed") and "i" in each):
            assert (answer.translations[prior["i"]] == prior["translation"]).all()
            assert (answer.matrices[prior["i"]] == prior["matrix"]).all()
        values.append(answer.value)
    assert values[0] == approx(values[1], rel=1e-6)


@pytest.mark.parametrize("d", [2, 3])
def test_positions_from_a_gps_turn_and_move_the_whole_drive(d):
    request, R, t = poses.walk(60, d, 0, noise=0.001)
    rng = np.random.default_rng(0)
    turn, origin = poses.turns(rng, 1, d, 2)[0], np.array([5e5, 5.3e6, 300])[:d]
    places = origin + t @ turn.T
    priors = [{"i": k, "translation": places[k] + rng.normal(0, 0.01, d)} for k in range(0, 60, 5)]
    priors = [each | {"translation_weight": 1e4} for each in priors]
    result = verified(request | {"priors": priors})
    assert (result.rounding.is_optimal, codes(result)) == (True, [])
    assert abs(result.rounding.translations - places).max() < 0.2
    assert abs(result.rounding.matrices - turn @ R).max() < 0.03
    assert codes(verified(request | {"priors": priors[:1]})) == ["underdetermined"]


@pytest.mark.parametrize(("unit", "size"), [(1e-30, 1e-60), (1e3, 1), (1e30, 1e100)])
def test_other_units_change_nothing(unit, size):
    request = poses.walk(20, 3, 10, noise=0.1)[0]
    plain = verified(request).rounding
    for each in request["measurements"]:
        each["translation"] = unit * np.array(each["translation"])
        each["weight"] *= size
        each["translation_weight"] *= size / unit**2
    answer = verified(request).rounding
    assert answer.is_optimal
    assert answer.value / size == approx(plain.value, rel=1e-9)
    np.testing.assert_allclose(answer.translations / unit, plain.translations, atol=1e-5)


def test_each_component_has_its_own_anchor_and_cost():
    parts = [poses.walk(10, 2, 5, 0.1, seed)[0] for seed in range(2)]
    renamed = [
        each | {"i": f"{robot}{each['i']}", "j": f"{robot}{each['j']}"}
        for robot, part in zip("ab", parts, strict=True)
        for each in part["measurements"]
    ]
    result = verified({"kind": "pose_graph", "measurements": renamed})
    assert (result.rounding.anchors.tolist(), codes(result)) == (["a0", "b0"], ["disconnected"])
    assert result.rounding.value == approx(sum(verified(part).rounding.value for part in parts))


def test_a_relaxation_that_is_not_tight_climbs_and_states_its_gap():
    request = poses.walk(40, 2, 25, noise=1)[0]
    result = verified(request)
    assert result.theory.numerical_rank > 2
    assert not result.rounding.is_optimal
    assert result.objective < result.rounding.value < result.rounding.value_before_polish
    assert result.rounding.value == approx(poses.cost(request, result.rounding))
    capped = smoothsdp.solve(request | {"options": {"max_rank": 2}})
    assert capped.status == "rank_limit"
    assert capped.certificate.bound < result.objective
    assert smoothsdp.verify(request, capped)


def test_a_local_minimum_is_left_by_way_of_a_higher_rank():
    request, R, _ = poses.walk(20, 2, 0, noise=0.01)
    request["measurements"].append({"i": 19, "j": 0, "matrix": R[19].T, "translation": [0, 0]})
    request["measurements"][-1] |= {"weight": 5000, "translation_weight": 0}
    wound = R @ Rotation.from_euler("z", np.c_[:20] * np.pi / 10).as_matrix()[:, :2, :2]
    result = verified(request | {"options": {"warm_start": {"Y": wound.mT.reshape(-1, 2)}}})
    assert result.stats.floors[0].objective > 100 * result.rounding.value
    assert result.rounding.is_optimal


def spoiled(d):
    request = poses.walk(60, d, 40, noise=0.01)[0]
    others = poses.walk(60, d, 10, noise=0.01, seed=1)[0]["measurements"][59:]
    return request, request | {"measurements": request["measurements"] + others, "robust": True}


@pytest.mark.parametrize("d", [2, 3])
def test_false_loop_closures_are_dropped_and_the_rest_is_certified(d):
    clean, request = spoiled(d)
    result = verified(request)
    assert result.rounding.outliers.tolist() == list(range(99, 109))
    assert result.rounding.value == approx(verified(clean).rounding.value)
    assert codes(result) == ["anchor_assumed", "outliers_dropped"]
    assert not smoothsdp.verify(request | {"robust": False}, result)
    lenient = smoothsdp.solve(request | {"robust": {"threshold": 1e12}, "options": {"max_rank": d}})
    assert lenient.rounding.outliers.tolist() == []


def test_a_false_closure_that_fits_by_bending_a_chain_is_dropped():
    request, R, t = poses.walk(400, 2, 0, noise=0.01)
    rng, pairs = np.random.default_rng(0), [(k, k + 2) for k in range(0, 100, 2)]
    t[399] += 25
    request["measurements"] += poses.records(poses.measured(rng, R, t, [*pairs, (100, 399)], 0.01))
    bent = smoothsdp.solve(problem := smoothsdp.validate(request | {"options": {"max_rank": 2}}))
    assert problem.network.costs(*problem.placed(bent.rounding))[-1] < 20
    assert verified(request | {"robust": True}).rounding.outliers.tolist() == [449]


def test_a_solve_goes_on_from_any_of_its_checkpoints():
    problem, iterates = smoothsdp.validate(spoiled(2)[1]), []
    whole = solve_problem(problem, 1, Control(on_iterate=iterates.append))
    for iterate in (iterates[1], iterates[-1]):
        resumed = solve_problem(problem, 1, Control(), Checkpoint(iterate, 1.0))
        assert (resumed.status, resumed.stats.resumed_seconds) == ("optimal", 1)
        assert resumed.rounding.outliers.tolist() == whole.rounding.outliers.tolist()
    assert resumed.stats.hessian_products == 0


@pytest.mark.parametrize("reports", [1, 3])
def test_a_cancelled_search_still_has_poses_and_a_bound(reports):
    request, cancel, heard = spoiled(3)[1], threading.Event(), []

    def listen(progress):
        heard.append(progress)
        if len(heard) == reports:
            cancel.set()

    result = smoothsdp.solve(request, cancel=cancel, on_progress=listen)
    assert (result.status, codes(result)[-1]) == ("cancelled", "outliers_unsettled")
    assert smoothsdp.verify(request, result).failures == []


def test_a_warm_start_is_matched_by_id():
    request = poses.sphere(12, 12)
    columns = request["measurements"]
    smaller = {key: each[columns["j"] < 130] for key, each in columns.items()}
    earlier = verified(request | {"measurements": smaller}).rounding
    start = {"nodes": earlier.nodes[::-1], "matrices": earlier.matrices[::-1]}
    cold, warm = verified(request), verified(request | {"options": {"warm_start": start}})
    assert warm.rounding.value == approx(cold.rounding.value)
    assert warm.stats.history[0].objective < cold.stats.history[0].objective
    with pytest.raises(smoothsdp.InvalidProblem, match="none of its nodes"):
        smoothsdp.validate(request, options={"warm_start": start | {"nodes": earlier.nodes + 999}})


def test_verify_refutes_a_bound_just_above_the_optimum_of_a_wide_map():
    request = poses.sphere(20, 100, noise=0.002)
    result = verified(request)
    certificate, lift = result.certificate, 3e-6 * result.objective
    is_diagonal = np.tile([1, 0, 0, 1, 0, 1], 2000)
    certificate.multipliers = certificate.multipliers + is_diagonal * lift / 6000
    assert [each.split(":")[0] for each in smoothsdp.verify(request, result).failures] == [
        "lambda_min"
    ]


STEP = {"i": 0, "j": 1, "matrix": np.eye(2), "translation": [1, 0]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"measurements": [STEP | {"translation": None}]},
         r"\[0\]: .* needs the field 'translation'"),
        ({"measurements": [STEP, STEP | {"translation": [1, 2, 3]}]},
         r"\[1\].translation: expected 2"),
        ({"measurements": [STEP | {"translation_weight": -1}]}, "translation_weight is -1"),
        ({"measurements": [STEP | {"matrix": [[0, 1], [1, 0]]}]}, "not a rotation"),
        ({"measurements": [STEP | {"matrix": np.eye(4)}]}, "2×2 or 3×3"),
        ({"measurements": [STEP | {"translation": [1e100, 0]}]}, "too large"),
        ({"sightings": [{"i": 7, "landmark": 1, "translation": [0, 0]}]}, "sightings: .* pose 7"),
        ({"sightings": [{"i": 0, "j": 1}]}, r"sightings\[0\]: unknown field 'j'"),
        ({"priors": [{"i": 0, "translation": [0, 0], "weight": 2}]}, "translation_weight"),
        ({"priors": [{"i": 0, "translation": [0, 0], "fixed": True}]}, 'needs a "matrix"'),
        ({"priors": [{"i": 0, "matrix": 2 * np.eye(2)}]}, "pose 0 is not a rotation"),
        ({"priors": [{"landmark": 0, "translation": [0, 0], "fixed": True}] * 2}, "fixed twice"),
        ({"priors": [{"i": 0, "translation": [0, np.nan]}]}, "NaN"),
        ({"robust": {"threshold": 0}}, "robust.threshold"),
        ({"options": {"method": "spectral"}}, "only the staircase"),
        ({"options": {"warm_start": {"nodes": [0]}}}, '"nodes" and "matrices"'),
    ],
)  # fmt: skip
def test_a_fault_is_named(fields, message):
    with pytest.raises(smoothsdp.InvalidProblem, match=message):
        smoothsdp.validate({"kind": "pose_graph", "measurements": [STEP]} | fields)


def test_published_pose_graphs(data):
    rows = list(csv.DictReader((data / "poses/optimal.csv").read_text().splitlines()))
    assert len(rows) >= 10
    for row in rows:
        path = data / "poses" / row["file"]
        answer = verified(smoothsdp.validate(kind="pose_graph", measurements=path)).rounding
        assert answer.is_optimal, path
        assert (len(answer.nodes), len(answer.landmarks)) == (
            int(row["poses"]),
            int(row["landmarks"]),
        )
        cost = poses.cost_in_file(path.read_text(), answer)
        assert cost == approx(float(row["cost"]), rel=1e-6), path


@pytest.mark.parametrize(("name", "count"), [("intel", 300), ("CSAIL", 50)])
def test_published_graphs_with_false_closures(data, name, count):
    text, false = poses.with_false_closures((data / f"g2o/{name}.g2o").read_text(), count, seed=5)
    result = verified({"kind": "pose_graph", "measurements": text.encode(), "robust": True})
    assert result.rounding.outliers.tolist() == false


def test_reported_pose_graphs(data):
    fixed, pulled = (
        verified({"kind": "pose_graph", "measurements": data / f"reported/{name}.g2o"})
        for name in ("fix_only", "prior_quat")
    )
    assert codes(fixed) == codes(pulled) == []
    np.testing.assert_allclose(
        fixed.rounding.matrices[3], Rotation([0, 0, 0.6, 0.8]).as_matrix(), atol=1e-15
    )
    assert not fixed.rounding.translations[3].any()
    np.testing.assert_allclose(pulled.rounding.matrices[2], np.eye(3), atol=1e-5)
    np.testing.assert_allclose(pulled.rounding.translations[2], 0, atol=1e-5)


def test_odometry_follows_the_numbers_in_names_wherever_it_is_listed():
    step = {"matrix": np.eye(2), "translation": [1, 0], "translation_weight": 100}
    pairs = [(2, 10), *((k, k + 1) for k in range(11))]
    measurements = [{"i": f"x{i}", "j": f"x{j}", **step} for i, j in pairs]
    result = smoothsdp.solve(kind="pose_graph", measurements=measurements, robust=True)
    assert result.rounding.outliers.tolist() == [0]
