"""The figure of a pose graph: its trajectory, loop closures, landmarks and dropped edges."""

import math

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.result import Answer
from smoothsdp_service.pages.drawing import WIDTH, Drawing

_HEIGHT, _MARGIN, _UNDER = 400, 10, 26
# Of each sort of line or dot, so many are drawn.
_MOST_DRAWN = 20_000
_MOST_NAMED = 8
# A graph in space is seen from above if its height is below this share of its extent.
_FLAT = 0.1
# Otherwise it is seen from these angles: turned about the z axis, and then from above the horizon.
_TURN, _ELEVATION = math.radians(30), math.radians(25)


def trajectory(answer: Answer, problem: PoseGraph | None) -> tuple[str, Drawing]:
    """The caption and the drawing. Without the problem, poses are joined in their order."""
    poses, outliers = answer.translations, answer.outliers
    landmarks = answer.landmark_positions
    if poses is None or landmarks is None or outliers is None:
        raise ValueError("the answer is not that of a pose graph")
    points = np.r_[poses, landmarks.reshape(-1, poses.shape[1])]
    seen, view = _seen(points - points[0])
    low, sizes = seen.min(axis=0), np.ptp(seen, axis=0)
    room = np.array([WIDTH, _HEIGHT - _UNDER]) - 2 * _MARGIN
    scale = 1 / (float((sizes / room).max()) or 1 / WIDTH)
    height = max(sizes[1] * scale + 2 * _MARGIN, 120) + _UNDER
    places = (seen - low - sizes / 2) * [scale, -scale] + [WIDTH / 2, (height - _UNDER) / 2]
    drawing, parts = (
        Drawing("The trajectory", height),
        [f"{len(poses):,} poses (blue, from the ring)"],
    )
    odometry = np.c_[: len(poses) - 1, 1 : len(poses)]
    if problem:
        ends = np.c_[problem.measurements.first, problem.measurements.second]
        is_dropped = np.isin(np.arange(len(ends)), outliers)
        odometry, kept = ends[~problem.is_loop_closure], ends[problem.is_loop_closure & ~is_dropped]
        drawing.segments("dropped", _some(places[ends[is_dropped]]))
        drawing.segments("closure", _some(places[kept]))
        parts += [f"{len(kept):,} loop closures (orange)"] * bool(len(kept))
        drawing.segments(
            "spot one", _some(places[np.setdiff1d(np.arange(len(poses)), odometry)][:, None])
        )
    if len(odometry) > _MOST_DRAWN and not problem:
        drawing.segments("track", _some(places[: len(poses)])[None])
    else:
        drawing.segments("track" + " fine" * (len(poses) > 1000), places[odometry])
    drawing.segments("spot landmark", _some(places[len(poses) :, None]))
    drawing.add("circle", "start", "the first pose", cx=places[0, 0], cy=places[0, 1], r=4)
    parts += [f"{len(points) - len(poses):,} landmarks (green)"] * (len(points) > len(poses))
    _scale_bar(drawing, scale, height)
    caption = f"{', '.join(parts)}{view}."
    if len(outliers):
        named = ", ".join(map(str, outliers[:_MOST_NAMED])) + ", …" * (len(outliers) > _MOST_NAMED)
        caption += (
            f" Dropped{' (red)' * bool(problem)}: {len(outliers):,}, the measurements {named}"
        )
    return caption + " The graph is too large to draw its other edges." * (not problem), drawing


def _seen(points: Array) -> tuple[Array, str]:
    """The points in a plane, and how they are seen."""
    if points.shape[1] == 2:
        return points, ""
    if np.ptp(points[:, 2]) <= _FLAT * np.ptp(points, axis=0).max():
        return points[:, :2], ", seen from above"
    right = np.array([math.cos(_TURN), math.sin(_TURN), 0])
    up = math.sin(_ELEVATION) * np.cross([0, 0, 1], right) + [0, 0, math.cos(_ELEVATION)]
    return points @ np.c_[right, up], ", seen at a slant with z upwards"


def _some(items: Array) -> Array:
    return items[:: math.ceil(len(items) / _MOST_DRAWN) or 1]


def _scale_bar(drawing: Drawing, scale: float, height: float) -> None:
    length = 10.0 ** math.floor(math.log10(WIDTH / 3 / scale))
    end, level = _MARGIN + length * scale, height - _UNDER / 3
    drawing.add("line", "crossing", x1=_MARGIN, x2=end, y1=level, y2=level)
    drawing.add("text", "", f"{length:g}", x=end + 6, y=level + 4)
