"""The lines that tie poses to landmarks and to the world: sightings, priors and `FIX`."""

from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Columns
from smoothsdp.formats.poses.information import weights
from smoothsdp.formats.poses.lines import Lines, read_id
from smoothsdp.formats.source import Line


def as_written(lines: Lines) -> Lines:
    """Some writers leave out the id of the offset, which the count of the numbers shows."""
    tag = lines.tag
    given = len(lines.lines[0].text.split()) - len(tag.motion)
    if tag.has_offset and tag.ids - 1 in (given, given - tag.side * (tag.side + 1) // 2):
        return replace(lines, tag=tag._replace(has_offset=False))
    return lines


def sightings(lines: Lines, sensors: list[Lines]) -> Columns:
    matrices, translations = _offsets(lines, sensors)
    return {
        "i": lines.ids[:, 0],
        "landmark": lines.ids[:, 1],
        "translation": translations + np.einsum("kij,kj->ki", matrices, lines.translations),
        "translation_weight": weights(lines, "translation"),
    }


def priors(lines: Lines, sensors: list[Lines]) -> Columns:
    """g2o ignores the offset of a prior on the position alone."""
    matrices, offsets = _offsets(lines, sensors if lines.tag.turn else None)
    return _prior_columns(lines, is_fixed=False) | {
        "matrix": lines.matrices @ matrices.mT,
        "offset": offsets,
        "weight": weights(lines, "rotation"),
        "translation_weight": weights(lines, "translation"),
    }


def fixed(fixes: list[Line], vertices: list[Lines]) -> list[Columns]:
    """Each node that a `FIX` line names stays where its vertex line puts it."""
    places: dict[int, list[tuple[Lines, Line]]] = {}
    for each in sorted(vertices, key=lambda each: each.tag.role != "pose") if fixes else ():
        for node, line in zip(each.ids[:, 0].tolist(), each.lines, strict=True):
            places.setdefault(node, []).append((each, line))
    chosen: dict[str, dict[int, Line]] = {}
    for fix in fixes:
        for node in (read_id(word, fix) for word in fix.text.split() or [""]):
            if node not in places:
                raise InvalidProblem(
                    f"line {fix.number}: FIX names the node {node}, but no vertex line says where "
                    "it is; add one, or remove this line"
                )
            (each, line), *others = places[node]
            for same, other in others:
                if same.tag.role == each.tag.role and other.text.split() != line.text.split():
                    raise InvalidProblem(
                        f"line {other.number}: the fixed node {node} is already placed on line "
                        f"{line.number}; remove one of the two"
                    )
            chosen.setdefault(each.name, {})[node] = line
    return [
        _prior_columns(replace(each, lines=list(chosen[each.name].values())), is_fixed=True)
        for each in vertices
        if each.name in chosen
    ]


def _prior_columns(lines: Lines, *, is_fixed: bool) -> Columns:
    count = len(lines.lines)
    return {
        "i": lines.ids[:, 0],
        "is_landmark": np.full(count, lines.tag.role.startswith("landmark")),
        "matrix": lines.matrices,
        "translation": lines.translations,
        "offset": np.zeros((count, lines.tag.d)),
        "weight": np.zeros(count),
        "translation_weight": np.zeros(count),
        "fixed": np.full(count, is_fixed),
    }


def _offsets(lines: Lines, sensors: list[Lines] | None) -> tuple[Reals, Reals]:
    """For each line, the matrix and the translation of its sensor in the pose's own axes."""
    d, count = lines.tag.d, len(lines.lines)
    matrices, translations = np.tile(np.eye(d), (count, 1, 1)), np.zeros((count, d))
    if sensors is None or not lines.tag.has_offset:
        return matrices, translations
    wanted, is_found = lines.ids[:, -1], np.zeros(count, bool)
    for each in sensors:
        known, firsts, which = np.unique(each.ids[:, 0], True, True)
        motions = np.c_[each.matrices.reshape(len(which), -1), each.translations]
        is_other = (motions != motions[firsts[which]]).any(axis=1)
        each.refuse_first(is_other, "an earlier line gives another offset for this id")
        is_found = np.isin(wanted, known)
        rows = firsts[np.searchsorted(known, wanted[is_found])]
        matrices[is_found], translations[is_found] = each.matrices[rows], each.translations[rows]
    # One writer of priors repeats the pose's id in this place.
    if (is_missing := ~is_found & ((wanted != lines.ids[:, 0]) | (":" not in lines.name))).any():
        lines.source.warn(
            "offset_assumed",
            f"line {lines.numbers[is_missing.argmax()]} names the offset "
            f"{wanted[is_missing.argmax()]}, which no PARAMS line gives; the sensor is taken to be "
            "at the pose itself",
        )
    return matrices, translations
