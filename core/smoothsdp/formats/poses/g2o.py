"""g2o pose graphs, of which the rotations are read.

`EDGE_SE2 i j x y θ` and `EDGE_SE3:QUAT i j x y z qx qy qz qw` are each followed by the upper
triangle of an information matrix, translation first. A rotation's weight is its last entry in the
plane, and 3 / (2·tr(Ω⁻¹)) for its rotational block Ω in space. Without information
matrices every weight is 1.
"""

import re

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Poses
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import read_lines

_PLANAR, _SPATIAL = "EDGE_SE2", "EDGE_SE3:QUAT"
_MOTION = {_PLANAR: ["x", "y", "angle"], _SPATIAL: ["x", "y", "z"] + ["quaternion"] * 4}
_INFORMATION = {_PLANAR: ["information"] * 6, _SPATIAL: ["information"] * 21}
_POSES = {"VERTEX_SE2", "VERTEX_SE3:QUAT"}
# These say nothing about a rotation between two poses.
_WITHOUT_ROTATION = re.compile(
    r"FIX|(PARAMS_|VERTEX)\S*|EDGE_\S*(XY|BEARING|PRIOR|PROJECT|PLANE|LINE|SEGMENT)\S*"
)
# Files print about six digits, so an eigenvalue below this share of the largest may well be 0.
_PRINTED = 1e-6
_MOST_TAGS_NAMED = 20
_UNIT_WEIGHTS = 'to give every edge the weight 1, set file_options to {"weight": false}'


def recognises(source: Source) -> bool:
    first = next(source.lines(), None)
    return bool(first and re.match(r"(VERTEX|EDGE|PARAMS)[_23]|FIX\s", first.text, re.IGNORECASE))


def read(source: Source) -> Poses:
    edges, ends, vertices, tag, skipped = _sort_lines(source)
    has_information = any(len(edge.text.split()) > len(_MOTION[tag]) for edge in edges)
    values = read_lines(source, edges, _MOTION[tag] + _INFORMATION[tag] * has_information)
    if skipped:
        source.warn("lines_skipped", _describe_skipped(skipped))
    if tag == _PLANAR:
        cosine, sine = np.cos(values[:, 2]), np.sin(values[:, 2])
        matrices = np.c_[cosine, -sine, sine, cosine].reshape(-1, 2, 2)
    else:
        lengths = np.linalg.norm(values[:, 3:7], axis=1)
        _refuse_first(lengths < 1e-6, edges, "the quaternion is zero; no turn at all is 0 0 0 1")
        if (is_off := abs(lengths - 1) > 0.01).any():
            first = edges[is_off.argmax()].number
            what = f"{is_off.sum()} quaternion(s) far from length 1; the first is on line {first}"
            source.warn("quaternions_normalised", f"normalised {what}")
        matrices = _rotations(values[:, 3:7] / lengths[:, None])
    weights = np.ones(len(edges))
    if source.options.weight is not False:
        if has_information:
            weights = _weights(values, tag, edges, source)
        else:
            source.warn("weights_assumed", "no edge has an information matrix; each has weight 1")
    return Poses(ends, matrices, weights, vertices, lambda k: f"line {edges[k].number}")


def _sort_lines(source: Source) -> tuple[list[Line], Indices, Indices, str, dict[str, list[int]]]:
    """The numbers of the edges, their ends, the poses, the edges' tag, and the other lines."""
    edges: list[Line] = []
    skipped: dict[str, list[int]] = {}
    ends, vertices, edge_tag = [], [], ""
    for line in source.lines():
        words = line.text.split(maxsplit=3)
        tag = words[0].upper()
        if tag in _MOTION:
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
        else:
            skipped.setdefault(tag, []).append(line.number)
    if not edges:
        raise InvalidProblem(f"the g2o file has no {_PLANAR} or {_SPATIAL} line")
    return edges, np.array(ends, np.int64), np.array(vertices, np.int64), edge_tag, skipped


def _describe_skipped(skipped: dict[str, list[int]]) -> str:
    named = [
        f"{len(lines)} {tag:.40} ({'from ' * (len(lines) > 1)}line {lines[0]})"
        for tag, lines in skipped.items()
    ]
    if rest := named[_MOST_TAGS_NAMED:]:
        named[_MOST_TAGS_NAMED:] = [f"and lines of {len(rest)} more types"]
    message = f"these lines hold no relative rotation, and were not used: {', '.join(named)}"
    if any(tag == "FIX" or "PRIOR" in tag for tag in skipped):
        message += "; the node with the lowest id is the identity, whatever they say"
    return message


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


def _weights(values: Reals, tag: str, edges: list[Line], source: Source) -> Reals:
    """One weight stands for all axes of a rotation, and so the least certain axis decides it."""
    if tag == _PLANAR:
        weights = values[:, -1]
        _refuse_first(weights < 0, edges, "the rotation's information is negative")
        is_singular = weights == 0
    else:
        eigenvalues = np.linalg.eigvalsh(values[:, -6:][:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
        least, noise = eigenvalues[:, 0], _PRINTED * eigenvalues[:, 2]
        _refuse_first(least < -noise, edges, "the rotation's information is not positive definite")
        with np.errstate(divide="ignore", over="ignore"):
            weights = 1.5 / (1 / np.where(eigenvalues > 0, eigenvalues, 0.0)).sum(axis=1)
        is_singular = least <= noise
    if not weights.any():
        raise InvalidProblem(
            f"line {edges[0].number}: the rotation's information is singular, here and on every "
            "other edge: it leaves the turn about some axis unknown, which makes the weight 0; "
            + _UNIT_WEIGHTS
        )
    if is_singular.any():
        source.warn(
            "singular_information",
            f"the rotation's information is singular, or nearly so, on {is_singular.sum()} "
            f"edge(s), the first on line {edges[is_singular.argmax()].number}; the least certain "
            f"axis sets an edge's weight, which may make it tiny or 0; {_UNIT_WEIGHTS}",
        )
    return weights
