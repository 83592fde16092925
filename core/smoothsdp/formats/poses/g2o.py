"""Pose graphs in the text formats of g2o and TORO, which differ only in their tags."""

import re

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Columns, Poses
from smoothsdp.formats.poses import ties
from smoothsdp.formats.poses.information import weights
from smoothsdp.formats.poses.lines import Lines, by_tag
from smoothsdp.formats.poses.tags import G2O, RELATES_POSES, TORO, Role, Tag
from smoothsdp.formats.source import Line, Source

_FIRST_WORD = re.compile(
    r"(VERTEX|EDGE|PARAMS)[_23]|FIX\s|(VERTEX|EDGE|EQUIV|LANDMARK[23]|POINT[23])\s+\d+\s+[-+.\d]",
    re.IGNORECASE,
)
_FIRST_EDGE = re.compile(r"^[^\S\n]*EDGE([23]?|_SE2|_SE3:QUAT)\s", re.IGNORECASE | re.MULTILINE)
_MOST_TAGS_NAMED = 20


def recognises(source: Source) -> bool:
    first = next(source.lines(), None)
    return bool(first and _FIRST_WORD.match(first.text)) and _edge_tag(source) not in TORO


def is_toro(source: Source) -> bool:
    first = next(source.lines(), None)
    return bool(first and _FIRST_WORD.match(first.text)) and _edge_tag(source) in TORO


def _edge_tag(source: Source) -> str:
    found = _FIRST_EDGE.search(source.text)
    return found[0].strip().upper() if found else ""


def read(source: Source) -> Poses:
    return _read(source, "g2o", G2O)


def read_toro(source: Source) -> Poses:
    return _read(source, "TORO", TORO)


def _read(source: Source, format_name: str, tags: dict[str, Tag]) -> Poses:
    """Unless whole poses are wanted, only the rotations between them are read."""
    unused, is_whole = by_tag(source), source.wanted == "poses"
    edges = _edges(source, unused, format_name, tags)

    def take(*roles: Role) -> list[Lines]:
        names = [name for name in unused if name in tags and tags[name].role in roles]
        for name in names:
            if tags[name].d != edges.tag.d and (is_whole or tags[name].role == "edge"):
                raise InvalidProblem(
                    f"line {unused[name][0].number} is an {name}, but line {edges.numbers[0]} is "
                    f"an {edges.name}; send planar and spatial poses apart"
                )
        return [ties.as_written(Lines(source, n, tags[n], unused.pop(n))) for n in names]

    for other in take("edge"):
        other.refuse_first(np.ones(1), f"the edges before it are {edges.name}; use one tag for all")
    vertices = take("pose")
    ids, sightings, priors = [each.ids[:, 0] for each in vertices], [], []
    columns: Columns = {}
    rotations = edges.matrices, weights(edges, "rotation")
    if is_whole:
        columns = {"translation": edges.translations}
        columns["translation_weight"] = weights(edges, "translation")
        if edges.information is not None:
            columns["information"] = edges.information
        seen, given = take("sighting"), take("prior", "landmark_prior")
        sensors = take("offset") if any(each.tag.has_offset for each in seen + given) else []
        sightings = [ties.sightings(each, sensors) for each in seen]
        priors = [ties.priors(each, sensors) for each in given]
        points = take("landmark")
        priors += ties.fixed(unused.pop("FIX", []), vertices + points)
        ids += [each["i"] for each in sightings]
        ids += [each["i"][~each["is_landmark"]] for each in priors]
        unused |= _unseen(points, sightings, priors)
    if unused:
        source.warn("lines_skipped", _describe_skipped(unused, is_whole))
    poses, numbers = np.concatenate([edges.ids[:, 0], *ids]), edges.numbers
    locate = lambda k: f"line {numbers[k]}"  # noqa: E731
    return Poses(edges.ids, *rotations, poses, locate, columns, sightings, priors)


def _edges(
    source: Source, lines: dict[str, list[Line]], format_name: str, tags: dict[str, Tag]
) -> Lines:
    """Takes the lines of the first tag of edges, and refuses those that could not be skipped."""
    names = [name for name, tag in tags.items() if tag.role == "edge"]
    for name, (line, *_) in lines.items():
        is_word = re.fullmatch(r"[A-Z][\w:]*", name, re.ASCII)
        is_merger = name == "EQUIV" and tags is not TORO  # TORO merges poses only when asked to.
        if not is_word or is_merger or (RELATES_POSES.fullmatch(name) and name not in tags):
            raise InvalidProblem(
                f"line {line.number}: {quoted(name)} is not read; the edges between poses of a "
                f"{format_name} file must be {' or '.join(names)} lines"
            )
    if not (first := next((name for name in lines if name in names), None)):
        raise InvalidProblem(f"the {format_name} file has no {' or '.join(names)} line")
    return Lines(source, first, tags[first], lines.pop(first))


def _unseen(
    points: list[Lines], sightings: list[Columns], priors: list[Columns]
) -> dict[str, list[Line]]:
    """The lines of landmarks that nothing measures."""
    named = [each["landmark"] for each in sightings]
    named += [each["i"][each["is_landmark"]] for each in priors]
    used = np.concatenate([np.zeros(0, int), *named])
    rows = [(each, np.flatnonzero(~np.isin(each.ids[:, 0], used))) for each in points]
    return {each.name: [each.lines[k] for k in own] for each, own in rows if len(own)}


def _describe_skipped(skipped: dict[str, list[Line]], is_whole: bool) -> str:
    named = [
        f"{len(lines)} {tag:.40} ({'from ' * (len(lines) > 1)}line {lines[0].number})"
        for tag, lines in skipped.items()
    ]
    if rest := named[_MOST_TAGS_NAMED:]:
        named[_MOST_TAGS_NAMED:] = [f"and lines of {len(rest)} more types"]
    if is_whole:
        return f"these lines were not used: {', '.join(named)}"
    message = f"these lines hold no relative rotation, and were not used: {', '.join(named)}"
    if any(tag == "FIX" or "PRIOR" in tag for tag in skipped):
        message += "; the node with the lowest id is the identity, whatever they say"
    return message
