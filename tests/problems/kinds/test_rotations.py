"""`rotation_sync`, from lists of measurements and from g2o files."""

import csv

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import smoothsdp
from support import planted
from support.solving import verified

SPATIAL_INFORMATION = " ".join(map(str, np.eye(6, dtype=int)[np.triu_indices(6)]))


def synchronized(measurements, **fields):
    return verified({"kind": "rotation_sync", "measurements": measurements, **fields})


def exact(truth, pairs, ids):
    return [{"i": ids[i], "j": ids[j], "matrix": truth[i].T @ truth[j]} for i, j in pairs]


def g2o_lines(measurements, digits=17):
    def line(i, j, matrix, **_):
        quaternion = " ".join(f"{x:.{digits}f}" for x in Rotation.from_matrix(matrix).as_quat())
        return f"EDGE_SE3:QUAT {i} {j} 0 0 0 {quaternion} {SPATIAL_INFORMATION}"

    return [line(**each) for each in measurements]


def as_file(lines):
    return "\n".join(lines).encode()


@pytest.mark.parametrize("ids", [[1, 2, 3], [0, 5, 1000], ["x", "y", "z"]])
def test_a_noiseless_triangle(ids):
    truth = Rotation.random(3, rng=0).as_matrix()
    result = synchronized(exact(truth, [(0, 1), (1, 2), (2, 0)], ids))
    assert result.rounding.nodes.tolist() == ids
    assert result.rounding.value < 1e-20
    np.testing.assert_allclose(result.rounding.matrices, truth[0].T @ truth, atol=1e-9)


def test_eight_rotations_about_one_axis():
    truth = Rotation.from_rotvec(np.outer(np.arange(8), [0, 0, np.pi / 4])).as_matrix()
    result = synchronized(exact(truth, [(k, (k + 1) % 8) for k in range(8)], range(8)))
    np.testing.assert_allclose(result.rounding.matrices, truth, atol=1e-9)


@pytest.mark.parametrize("warm_up", [True, False])
@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("group", planted.GROUPS)
def test_noisy_measurements_are_averaged(group, d, warm_up):
    request, truth = planted.rotations(30, d, group, 150, noise=0.05)
    result = verified(request | {"options": {"warm_up": warm_up}})
    R = result.rounding.matrices
    cost = sum(
        each["weight"] * np.linalg.norm(R[each["j"]] - R[each["i"]] @ each["matrix"]) ** 2
        for each in request["measurements"]
    )
    assert result.rounding.value == pytest.approx(cost)
    assert result.rounding.gap <= 2e-6 * cost
    assert abs(R - truth).max() < 0.15


def test_a_relaxation_that_is_not_tight_still_gives_rotations():
    result = verified(planted.rotations(40, 3, "SO", 120, outliers=1)[0])
    assert result.theory.numerical_rank > 3
    np.testing.assert_allclose(np.linalg.det(result.rounding.matrices), 1)
    assert result.objective < result.rounding.value <= result.rounding.value_before_polish


def test_each_component_is_anchored():
    truth = Rotation.random(5, rng=0).as_matrix()
    result = synchronized(exact(truth, [(0, 2), (1, 3), (3, 4), (4, 1)], range(5)))
    assert [warning.code for warning in result.warnings] == ["disconnected"]
    np.testing.assert_allclose(
        result.rounding.matrices, truth[[0, 1, 0, 1, 1]].mT @ truth, atol=1e-7
    )


def test_a_g2o_file_in_any_order_and_with_any_ids():
    measurements = planted.rotations(12, 3, "SO", 20, noise=0.1)[0]["measurements"]
    plain = synchronized(as_file(g2o_lines(measurements)))
    renamed = [each | {"i": 7 * each["i"] + 1, "j": 7 * each["j"] + 1} for each in measurements]
    shuffled = synchronized(as_file(np.random.default_rng(0).permutation(g2o_lines(renamed))))
    assert shuffled.rounding.nodes.tolist() == list(range(1, 84, 7))
    assert shuffled.rounding.value == pytest.approx(plain.rounding.value)
    np.testing.assert_allclose(shuffled.rounding.matrices, plain.rounding.matrices, atol=1e-5)
    rounded = synchronized(as_file(g2o_lines(measurements, digits=4)))
    assert rounded.rounding.value == pytest.approx(plain.rounding.value, rel=1e-2)


def test_a_planar_g2o_file():
    lines = [f"EDGE_SE2 {k} {(k + 1) % 4} 1 0 {np.pi / 2 + 0.1} 1 0 0 1 0 5" for k in range(4)]
    result = synchronized(as_file(["VERTEX_SE2 0 0 0 0", *lines]))
    assert result.rounding.value == pytest.approx(4 * 5 * 4 * (1 - np.cos(0.1)))
    np.testing.assert_allclose(result.rounding.matrices[1], [[0, -1], [1, 0]], atol=1e-6)


def test_a_zero_quaternion_is_refused_with_its_line():
    lines = [
        f"EDGE_SE3:QUAT {k} {k + 1} 0 0 0 0 0 0 {w} {SPATIAL_INFORMATION}"
        for k, w in enumerate([1, 1, 0])
    ]
    with pytest.raises(smoothsdp.InvalidProblem, match=r"measurements: line 3.*quaternion"):
        synchronized(as_file(lines))


def triangle(*informations):
    """Three turns that do not close, with these rotational blocks of information."""
    turns = Rotation.random(3, rng=0).as_quat()
    lines = []
    for k, block in enumerate(informations):
        upper = [] if block is None else block_diag(np.eye(3), block)[np.triu_indices(6)]
        numbers = " ".join(f"{x:.9g}" for x in [*turns[k], *upper])
        lines.append(f"EDGE_SE3:QUAT {k} {(k + 1) % 3} 0 0 0 {numbers}")
    return lines


def weights_in(lines, **fields):
    problem = smoothsdp.validate(kind="rotation_sync", measurements=as_file(lines), **fields)
    return problem.measurements.weights.tolist(), {w.code: w.message for w in problem.warnings}


def test_every_unused_line_is_named():
    tags = [
        "FIX", "EDGE_SE3_PRIOR:QUAT", "EDGE_SE3_PRIOR", "PARAMS_SE3OFFSET", "VERTEX_TRACKXYZ",
        "EDGE_SE3_TRACKXYZ", "EDGE_PROJECT_DEPTH", "EDGE_SE3_PLANE", "VERTEX_SE3:EULER",
    ]  # fmt: skip
    weights, warnings = weights_in([f"{tag} 1" for tag in tags] + triangle(*[2 * np.eye(3)] * 3))
    assert weights == pytest.approx([1, 1, 1])
    for number, tag in enumerate(tags, 1):
        assert f"1 {tag} (line {number})" in warnings["lines_skipped"]


@pytest.mark.parametrize("tag", ["EDGE_SE3_OFFSET", "EDGE_SE3:EULER", "EDGE3", "EQUIV"])
def test_a_line_that_may_relate_two_rotations_is_never_skipped(tag):
    with pytest.raises(smoothsdp.InvalidProblem, match=f"line 4: '{tag}' is not read"):
        weights_in([*triangle(*[np.eye(3)] * 3), f"{tag} 0 1"])


@pytest.mark.parametrize("lines", [triangle(None, None, None), ["EDGE_SE2 0 1 1 0 0.5"] * 3])
def test_edges_without_information_have_unit_weights(lines):
    weights, warnings = weights_in(lines)
    assert (weights, list(warnings)) == ([1, 1, 1], ["weights_assumed"])


def test_information_on_only_some_edges_is_refused():
    with pytest.raises(smoothsdp.InvalidProblem, match="line 1: expected 28 numbers"):
        weights_in(triangle(None, np.eye(3), np.eye(3)))


@pytest.mark.parametrize(
    "lines", [triangle(*[np.diag([0, 0, 400])] * 3), ["EDGE_SE2 0 1 1 0 0.5 1 0 1 1 0 0"] * 3]
)
def test_singular_information_throughout_is_refused_with_a_remedy(lines):
    with pytest.raises(smoothsdp.InvalidProblem, match=r'line 1: .*singular.*\{"weight": false\}'):
        weights_in(lines)
    assert weights_in(lines, file_options={"weight": False}) == ([1, 1, 1], {})


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 2, 3], [0.3, -0.7, 0.11], [0, 0, 0]])
def test_singular_information_on_one_edge_is_explained(axis):
    weights, warnings = weights_in(triangle(2 * np.eye(3), np.outer(axis, axis), 2 * np.eye(3)))
    assert weights == pytest.approx([1, 0, 1], abs=1e-6)
    assert "on 1 edge(s), the first on line 2" in warnings["singular_information"]


@pytest.mark.parametrize(
    ("name", "value", "code"),
    [
        ("fix_only", 5.151064, "lines_skipped"),
        ("prior_quat", 5.151064, "lines_skipped"),
        ("no_information", 0.103021, "weights_assumed"),
    ],
)
def test_reported_pose_graphs(data, name, value, code):
    result = synchronized(data / f"reported/{name}.g2o")
    assert result.rounding.value == pytest.approx(value, abs=1e-6)
    assert [warning.code for warning in result.warnings] == [code]


def test_published_pose_graphs(data):
    with (data / "g2o/rotation_optima.csv").open() as file:
        rows = [(row["name"], row["cost"]) for row in csv.DictReader(file)]
    assert len(rows) >= 10
    for name, optimum in rows:
        result = synchronized(next((data / "g2o").glob(f"{name}.g2o*")))
        assert result.rounding.value == pytest.approx(float(optimum), rel=1e-4), name
        np.testing.assert_allclose(np.linalg.det(result.rounding.matrices), 1)
