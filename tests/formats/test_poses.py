"""Whole pose graphs in g2o and TORO, read and written."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.spatial.transform import Rotation

import smoothsdp
from smoothsdp.trajectories import g2o_pieces, tum_pieces
from support import poses
from support.solving import verified

PLANAR = "EDGE_SE2 0 1 1.5 -0.25 0.5 4 1 0.5 3 0.25 9"
INFORMATION = " ".join(map(str, np.diag([2, 2, 2, 8, 8, 8])[np.triu_indices(6)]))
SPATIAL = f"EDGE_SE3:QUAT 0 1 1 2 3 0 0 0.6 0.8 {INFORMATION}"
# A sensor that is 1 above its pose, and turned by a quarter about z.
SENSOR = f"PARAMS_SE3OFFSET 4 0 0 1 0 0 {0.5**0.5} {0.5**0.5}"


def read(*lines, **fields):
    return smoothsdp.validate(kind="pose_graph", measurements="\n".join(lines).encode(), **fields)


def warnings(problem):
    return {each.code: each.message for each in problem.warnings if each.code != "anchor_assumed"}


def last_edge(problem):
    network = problem.network
    columns = "matrices", "translations", "offsets", "weights", "translation_weights"
    return np.concatenate([np.ravel(getattr(network, name)[-1]) for name in columns])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (PLANAR, "g2o"),
        (PLANAR.replace(".", ",").lower(), "g2o"),
        ("VERTEX2 0 0 0 0\nEDGE2 0 1 1.5 -0.25 0.5 4 1 3 9 0.5 0.25", "toro"),
        ("# TORO\r\nEDGE 0 1 1.5 -0.25 0.5 4 1 3 9 0.5 0.25\r\n", "toro"),
    ],
)
def test_one_planar_edge_in_each_spelling(text, name):
    problem, cosine, sine = read(text), np.cos(0.5), np.sin(0.5)
    assert (problem.input.format, warnings(problem)) == (name, {})
    assert last_edge(problem) == approx([cosine, -sine, sine, cosine, 1.5, -0.25, 0, 0, 9, 22 / 7])
    assert problem.measurements.information.tolist() == [[4, 1, 0.5, 3, 0.25, 9]]


def test_toro_turns_by_roll_then_pitch_then_yaw():
    problem = read("VERTEX3 0 0 0 0 0 0 0", f"EDGE3 0 1 1 2 3 0.1 0.2 0.3 {INFORMATION}")
    matrix = Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_matrix()
    assert last_edge(problem) == approx([*matrix.ravel(), 1, 2, 3, 0, 0, 0, 4, 2])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([PLANAR, "EDGE_SE2_XY 1 7 3 4 2 0 2"], [1, 0, 0, 1, 3, 4, 0, 0, 0, 2]),
        ([PLANAR, "LANDMARK2 1 1 3 4 2 0 2"], [1, 0, 0, 1, 3, 4, 0, 0, 0, 2]),
        ([PLANAR, "EDGE_PRIOR_SE2 1 3 4 0 2 0 0 2 0 5"], [1, 0, 0, 1, 3, 4, 0, 0, 5, 2]),
        ([PLANAR, "EDGE_PRIOR_SE2_XY 1 3 4 2 0 2"], [1, 0, 0, 1, 3, 4, 0, 0, 0, 2]),
        ([SENSOR, SPATIAL, "EDGE_SE3_TRACKXYZ 1 7 4 5 0 0 2 0 0 2 0 2"],
         [*np.eye(3).flat, 0, 5, 1, 0, 0, 0, 0, 2]),
        ([SENSOR, SPATIAL, f"EDGE_SE3_PRIOR 1 4 7 8 9 0 0 0 1 {INFORMATION}"],
         [0, 1, 0, -1, 0, 0, 0, 0, 1, 7, 8, 9, 0, 0, 1, 4, 2]),
        ([SPATIAL, f"EDGE_SE3_PRIOR:QUAT 1 7 8 9 0 0 0 1 {INFORMATION}"],
         [*np.eye(3).flat, 7, 8, 9, 0, 0, 0, 4, 2]),
        ([SPATIAL, f"EDGE_SE3_PRIOR:QUAT 1 1 7 8 9 0 0 0 1 {INFORMATION}"],
         [*np.eye(3).flat, 7, 8, 9, 0, 0, 0, 4, 2]),
        ([SENSOR, SPATIAL, "EDGE_SE3_XYZ_PRIOR 1 4 7 8 9 2 0 0 2 0 2"],
         [*np.eye(3).flat, 7, 8, 9, 0, 0, 0, 0, 2]),
        ([SPATIAL, "EDGE_SE3_PRIORXYZ 1 7 8 9 2 0 0 2 0 2"],
         [*np.eye(3).flat, 7, 8, 9, 0, 0, 0, 0, 2]),
    ],
)  # fmt: skip
def test_sightings_and_priors(lines, expected):
    problem = read(*lines)
    assert last_edge(problem) == approx(expected)
    assert warnings(problem).keys() <= {"underdetermined"}


def test_fix_holds_poses_and_landmarks_at_their_vertices():
    lines = "VERTEX_SE2 0 9 9 9", "VERTEX_SE2 1 5 6 0", "VERTEX_XY 7 1 2", "FIX 1 7", "FIX 1"
    answer = verified(read(*lines, PLANAR, "EDGE_SE2_XY 0 7 3 4 2 0 2")).rounding
    assert (answer.translations[1].tolist(), answer.landmark_positions.tolist()) == (
        [5, 6],
        [[1, 2]],
    )


def test_what_is_not_used_or_is_assumed_is_named():
    unused = [
        "ROBOTLASER1 0 1",
        "EDGE_BEARING_SE2_XY 0 3 1 1",
        "VERTEX_XY 3 0 0",
        "PARAMS_CAMERACALIB 0",
    ]
    found = warnings(read(PLANAR, *unused, "EDGE_SE2_POINTXY_OFFSET 0 4 2 1 1"))
    for number, line in enumerate(unused, 2):
        assert f"1 {line.split()[0]} (line {number})" in found["lines_skipped"]
    assert "line 6 names the offset 2" in found["offset_assumed"]
    assert "no EDGE_SE2_POINTXY_OFFSET line has" in found["weights_assumed"]
    found = warnings(read(PLANAR, "EDGE_SE2 1 2 1 0 0 1 0 0 0 0 1"))
    assert "translation's information is singular" in found["singular_information"]
    assert "places 1 part" in found["underdetermined"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["EDGE2 0 1 1 0 0 44 0 0 44 0 44"], "translation's information is singular.*tag fits"),
        (["EDGE_SE2 0 1 1 0 0 44 0 44 44 0 0"], "rotation's information is singular.*tag fits"),
        (["EDGE_SE2 0 1 1 0 0 1 5 0 1 0 1"], "line 1: the translation's .* not positive definite"),
        ([PLANAR, "FIX 0"], "line 2: FIX names the node 0"),
        (["VERTEX_SE2 0 0 0 0", "VERTEX_SE2 0 1 0 0", "FIX 0", PLANAR],
         "line 2: .* already placed"),
        ([PLANAR, SPATIAL], "line 2 is an EDGE_SE3:QUAT"),
        ([PLANAR, "EDGE_SE3_PRIORXYZ 1 7 8 9"], "planar and spatial"),
        ([PLANAR, "EDGE2 0 1 1 0 0"], "line 2: 'EDGE2' is not read"),
        ([PLANAR, "4 1 0.5"], "line 2: '4' is not read"),
        ([PLANAR, "EDGE_SE2_XY 1 7 3 4 2 0"], "line 2: expected 5 numbers"),
        ([PLANAR, "EDGE_SE2_XY 1 7.5 3 4"], "line 2: the id '7.5'"),
        ([SENSOR, "PARAMS_SE3OFFSET 4 0 0 0 0 0 0 1", SPATIAL, "EDGE_SE3_TRACKXYZ 1 7 4 5 0 0"],
         "line 2: .* another offset"),
    ],
)  # fmt: skip
def test_a_fault_is_named_with_its_line(lines, message):
    with pytest.raises(smoothsdp.InvalidProblem, match=message):
        read(*lines)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_the_written_graph_is_the_same_problem(d, seed):
    request, R, t = poses.walk(8, d, 4, 0.05, seed)
    request |= poses.ties(np.random.default_rng(seed), R, t, 0.05, 1e6)
    request["priors"] = [each for each in request["priors"] if d == 3 or "offset" not in each]
    result = smoothsdp.solve(problem := smoothsdp.validate(request))
    again = read(b"".join(g2o_pieces(problem, result)).decode())
    assert warnings(again).keys() <= {"underdetermined"}
    answer = result.rounding.model_copy(update={"landmarks": again.landmarks})
    assert smoothsdp.solve(again).rounding.value == approx(answer.value, rel=1e-6)
    table = np.loadtxt(b"".join(tum_pieces(result)).decode().splitlines())
    assert (table[:, : d + 1] == np.c_[answer.nodes, answer.translations]).all()
    matrices = Rotation(table[:, 4:]).as_matrix()[:, :d, :d]
    np.testing.assert_allclose(matrices, answer.matrices, atol=1e-14)


def test_the_written_graph_keeps_its_information_and_leaves_the_outliers_out():
    steps = [f"EDGE_SE2 {k} {k + 1} 1.0 0.0 0.0 400.0 1.0 0.5 300.0 0.25 900.0" for k in range(3)]
    false = "EDGE_SE2 0 3 -7.0 0.0 0.0 400.0 0.0 0.0 400.0 0.0 400.0"
    problem = read(false, *steps, robust=True)
    lines = b"".join(g2o_pieces(problem, smoothsdp.solve(problem))).decode().splitlines()
    assert lines[4:] == [*steps, f"# outlier: {false}"]
    assert list(map(float, lines[3].split()[1:])) == approx([3, 3, 0, 0])
