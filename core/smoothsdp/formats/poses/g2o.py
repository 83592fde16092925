"""g2o pose graphs, of which the rotations are read.

`EDGE_SE2 i j x y θ` and `EDGE_SE3:QUAT i j x y z qx qy qz qw` are each followed by the upper
triangle of an information matrix, translation first. A rotation's weight is its last entry in the
plane, and 3 / (2·tr(Ω⁻¹)) for its rotational block Ω in space.
"""

import re
from collections import Counter

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Poses
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import read_lines

_PLANAR, _SPATIAL = "EDGE_SE2", "EDGE_SE3:QUAT"
_COLUMNS = {
    _PLANAR: ["x", "y", "angle"] + ["information"] * 6,
    _SPATIAL: ["x", "y", "z"] + ["quaternion"] * 4 + ["information"] * 21,
}
_POSES = {"VERTEX_SE2", "VERTEX_SE3:QUAT"}
# These say nothing about a rotation between two poses.
_WITHOUT_ROTATION = re.compile(r"FIX|PARAMS_\w+|VERTEX\S*|EDGE_\w*(XYZ?|BEARING|PRIOR)\w*")


def recognises(source: Source) -> bool:
    first = next(source.lines(), None)
    return bool(first and re.match(r"(VERTEX|EDGE|PARAMS)[_23]|FIX\s", first.text, re.IGNORECASE))


def read(source: Source) -> Poses:
    edges, ends, vertices, tag, skipped = _sort_lines(source)
    values = read_lines(source, edges, _COLUMNS[tag])
    warnings = []
    if skipped:
        counts = ", ".join(f"{count} {name:.40}" for name, count in skipped.most_common(5))
        warnings.append(("lines_skipped", f"these lines hold no relative rotation: {counts}"))
    if tag == _PLANAR:
        cosine, sine = np.cos(values[:, 2]), np.sin(values[:, 2])
        matrices, weights = np.c_[cosine, -sine, sine, cosine].reshape(-1, 2, 2), values[:, -1]
    else:
        lengths = np.linalg.norm(values[:, 3:7], axis=1)
        _refuse_first(lengths < 1e-6, edges, "the quaternion is zero; no turn at all is 0 0 0 1")
        if (is_off := abs(lengths - 1) > 0.01).any():
            first = edges[is_off.argmax()].number
            what = f"{is_off.sum()} quaternion(s) far from length 1; the first is on line {first}"
            warnings.append(("quaternions_normalised", f"normalised {what}"))
        matrices = _rotations(values[:, 3:7] / lengths[:, None])
        weights = _concentrations(values[:, -6:], edges)
    _refuse_first(weights < 0, edges, "the rotation's information is negative")
    return Poses(
        ends, matrices, weights, vertices, lambda k: f"line {edges[k].number}", tuple(warnings)
    )


def _sort_lines(source: Source) -> tuple[list[Line], Indices, Indices, str, Counter[str]]:
    """The numbers of the edges, their ends, the poses, the edges' tag, and the other edges."""
    edges: list[Line] = []
    ends, vertices, edge_tag, skipped = [], [], "", Counter[str]()
    for line in source.lines():
        words = line.text.split(maxsplit=3)
        tag = words[0].upper()
        if tag in _COLUMNS:
            if tag != (edge_tag := edge_tag or tag):
                raise InvalidProblem(
                    f"line {line.number} is an {tag}, but line {edges[0].number} is an "
                    f"{edge_tag}; send planar and spatial poses apart"
                )
            ends.append((_id(words, 1, line), _id(words, 2, line)))
            edges.append(Line(line.number, "".join(words[3:]), line.end))
        elif tag in _POSES:
            vertices.append(_id(words, 1, line))
        elif not _WITHOUT_ROTATION.fullmatch(tag):
            raise InvalidProblem(
                f"line {line.number}: {quoted(words[0])} is not read; the rotations of a g2o file "
                f"must be in {_PLANAR} or {_SPATIAL} lines"
            )
        elif tag.startswith("EDGE"):
            skipped[tag] += 1
    if not edges:
        raise InvalidProblem(f"the g2o file has no {_PLANAR} or {_SPATIAL} line")
    return edges, np.array(ends, np.int64), np.array(vertices, np.int64), edge_tag, skipped


def _id(words: list[str], position: int, line: Line) -> int:
    word = words[position] if position < len(words) else ""
    if not re.fullmatch(r"[+-]?\d{1,19}", word, re.ASCII) or abs(int(word)) >= 2**63:
        raise InvalidProblem(f"line {line.number}: the id {quoted(word)} is not a 64-bit integer")
    return int(word)


def _refuse_first(is_wrong: Array, edges: list[Line], cause: str) -> None:
    if is_wrong.any():
        raise InvalidProblem(f"line {edges[is_wrong.argmax()].number}: {cause}")


def _rotations(quaternions: Reals) -> Reals:
    # scipy's Rotation would load all of scipy.spatial for this one formula.
    vector, w = quaternions[:, :3], quaternions[:, 3, None, None]
    cross = np.cross(np.eye(3), vector[:, None, :])
    rotations: Reals = np.eye(3) + 2 * w * cross + 2 * cross @ cross
    return rotations


def _concentrations(triangles: Reals, edges: list[Line]) -> Reals:
    eigenvalues = np.linalg.eigvalsh(triangles[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
    is_indefinite = eigenvalues[:, 0] < -1e-6 * eigenvalues[:, 2]
    _refuse_first(is_indefinite, edges, "the rotation's information is not positive definite")
    with np.errstate(divide="ignore", over="ignore"):
        weights: Reals = 1.5 / (1 / np.maximum(eigenvalues, 0)).sum(axis=1)
    return weights
