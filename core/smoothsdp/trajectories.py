"""The answer of a `pose_graph` as a g2o file, and as a trajectory in the TUM format."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.result import Result

_LINES_A_PIECE = 4096
# In the plane, and in space.
_TAGS = {
    "pose": ("VERTEX_SE2", "VERTEX_SE3:QUAT"),
    "landmark": ("VERTEX_XY", "VERTEX_TRACKXYZ"),
    "edge": ("EDGE_SE2", "EDGE_SE3:QUAT"),
    "sighting": ("EDGE_SE2_XY", "EDGE_SE3_TRACKXYZ"),
    "prior": ("EDGE_PRIOR_SE2", "EDGE_SE3_PRIOR"),
    "position": ("EDGE_PRIOR_SE2_XY", "EDGE_SE3_PRIOR"),
    "landmark_prior": ("EDGE_PRIOR_XY", "EDGE_POINTXYZ_PRIOR"),
}


def tum_pieces(result: Result) -> Iterator[bytes]:
    """A line for each pose. Its number stands for the time, and a planar pose has z = 0."""
    answer = result.rounding
    if not answer or answer.nodes is None or answer.matrices is None or answer.translations is None:
        raise ValueError("only the result of a pose_graph has a trajectory")
    count, d = answer.translations.shape
    matrices, positions = np.tile(np.eye(3), (count, 1, 1)), np.zeros((count, 3))
    matrices[:, :d, :d], positions[:, :d] = answer.matrices, answer.translations
    numbers = _numbered(answer.nodes)
    order = np.argsort(numbers)
    yield b"# timestamp tx ty tz qx qy qz qw\n"
    yield from _lines("", numbers[order, None], _motions(matrices, positions)[order])


def g2o_pieces(problem: PoseGraph, result: Result) -> Iterator[bytes]:
    """The graph with its solved vertices. The outliers are there as comments.

    gtsam reads no edge below a comment, so all comments come last.
    """
    network, graph, answer = problem.network, problem.measurements, result.rounding
    if not answer or answer.outliers is None:
        raise ValueError("only the result of a pose_graph has poses")
    d, poses, frames, (matrices, positions) = (
        graph.d,
        network.poses,
        network.frames,
        problem.placed(answer),
    )
    tags = {role: both[d - 2] for role, both in _TAGS.items()}
    ids, notes = _ids(problem)
    yield from _lines(tags["pose"], ids[:poses, None], _motions(matrices, positions)[:poses])
    yield from _lines(tags["landmark"], ids[frames:, None], positions[frames:])

    ends, edge = ids[np.c_[network.first, network.second]], np.arange(len(network.first))
    information = _information(network.weights, network.translation_weights, d)
    if graph.information is not None:
        information[: len(graph.first)] = graph.information
    whole = np.c_[_motions(network.matrices, network.translations), information]
    triangle = np.eye(d)[np.triu_indices(d)]
    positional = np.c_[network.translations, network.translation_weights[:, None] * triangle]
    is_dropped, is_measurement = np.isin(edge, answer.outliers), edge < len(graph.first)
    rows = is_measurement & ~is_dropped
    yield from _lines(tags["edge"], ends[rows], whole[rows])
    yield from _lines("FIX", ids[network.fixed, None], np.zeros((len(network.fixed), 0)))

    is_prior, to_landmark = network.is_from_world, network.second >= frames
    offsets, sensor = np.unique(network.offsets, axis=0, return_inverse=True)
    sensors = sensor.reshape(-1, 1)[:, : d - 2]  # Only g2o's lines in space name one.
    if d == 3 and not is_measurement.all():
        unturned = np.tile(np.eye(3), (len(offsets), 1, 1))
        yield from _lines("PARAMS_SE3OFFSET", np.c_[: len(offsets)], _motions(unturned, offsets))
    rows = to_landmark & ~is_prior
    yield from _lines(tags["sighting"], np.c_[ends, sensors][rows], positional[rows])
    rows = to_landmark & is_prior
    yield from _lines(tags["landmark_prior"], ends[rows, 1:], positional[rows])
    is_of_pose, target = is_prior & ~to_landmark, np.c_[ends[:, 1], sensors]
    is_beyond = is_of_pose & network.offsets.any(axis=1) & (d == 2)
    is_position = is_of_pose & ~is_beyond & (network.weights == 0) & (d == 2)
    yield from _lines(tags["position"], target[is_position], positional[is_position])
    rows = is_of_pose & ~is_beyond & ~is_position
    yield from _lines(tags["prior"], target[rows], whole[rows])
    beyond = f"# g2o has no offset for this prior: {tags['prior']}"
    yield from _lines(beyond, target[is_beyond], whole[is_beyond])
    yield from _lines(f"# outlier: {tags['edge']}", ends[is_dropped], whole[is_dropped])
    yield notes.encode()


def _ids(problem: PoseGraph) -> tuple[Array, str]:
    """Those of the network's nodes, and comments on any that changed. g2o has one range for all."""
    nodes, landmarks = problem.measurements.nodes, problem.landmarks
    of_poses, of_landmarks, notes = _numbered(nodes), _numbered(landmarks), ""
    if of_poses is not nodes:
        notes += "# The poses are numbered from 0, in the order of rounding.nodes.\n"
    if of_landmarks is not landmarks or np.isin(of_landmarks, of_poses).any():
        first = int(of_poses.max()) + 1
        of_landmarks = first + np.arange(len(landmarks))
        notes += f"# The landmarks are numbered from {first}, in the order of rounding.landmarks.\n"
    world = np.zeros(int(problem.network.has_world), np.int64)
    return np.r_[of_poses, world, of_landmarks], notes


def _numbered(ids: Array) -> Array:
    """The ids themselves, unless one is a name or negative."""
    return ids if ids.dtype.kind == "i" and (ids >= 0).all() else np.arange(len(ids))


def _motions(matrices: Reals, translations: Reals) -> Reals:
    """The translation, and then the angle or the quaternion."""
    if matrices.shape[1] == 2:
        sines, cosines = matrices[:, 1, 0] - matrices[:, 0, 1], np.trace(matrices, 0, 1, 2)
        turns = np.arctan2(sines, cosines)
    else:
        from scipy.spatial.transform import Rotation  # It is slow to import, and seldom needed.

        turns = Rotation.from_matrix(matrices).as_quat(canonical=True)
    motions: Reals = np.c_[translations, turns] + 0.0  # Turns −0.0 into 0.0.
    return motions


def _information(weights: Reals, translation_weights: Reals, d: int) -> Reals:
    """The upper triangles of diagonal matrices that are read as these weights."""
    diagonals = np.c_[(translation_weights,) * d + ((weights,) if d == 2 else (2 * weights,) * 3)]
    row, column = np.triu_indices(diagonals.shape[1])
    triangles: Reals = diagonals[:, row] * (row == column)
    return triangles


def _lines(tag: str, ids: Array, numbers: Reals) -> Iterator[bytes]:
    """Each number has all its digits."""
    for start in range(0, len(ids), _LINES_A_PIECE):
        rows = (each[start : start + _LINES_A_PIECE].tolist() for each in (ids, numbers))
        words = (
            " ".join(map(str, [*first, *left, *right]))
            for first, left, right in zip(repeat(tag.split()), *rows)
        )
        yield ("\n".join(words) + "\n").encode()
