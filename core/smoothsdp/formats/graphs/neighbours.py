"""Adjacency lists: each node with its neighbours, in one line or, from networkx, in several."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.format import Fit
from smoothsdp.formats.graphs.attributes import weights_in_dicts
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.names import number_names

_COUNTED = re.compile(r"(.+)[\s,;|](\d{1,9})")
_WITH_DICT = re.compile(r"(.+?)[\s,;|](\{.*\})")
_COLON = re.compile(r"([^:,;\t{]+?) ?:(?:\s|$)(.*)")
_PUNCTUATED = re.compile(r"[:=()\[\]{}]|->|^-+$")
_SAMPLE = 100
_BYTES_A_BYTE = 60


class Neighbours(NamedTuple):
    place: str
    """Where the list stands, for messages."""
    node: str
    names: list[str]
    weights: list[float] | None = None


def _is_from_networkx(source: Source) -> bool:
    """It begins both of its forms with the command and the time."""
    return re.match(r"\s*#[^\n]*\n# GMT ", source.text) is not None


def recognises(source: Source) -> bool:
    if source.wanted != "graph":
        return False
    lines = list(islice(source.lines(), _SAMPLE))
    return _is_from_networkx(source) or (len(lines) > 1 and _have_colons(lines))


def fit(source: Source) -> Fit:
    lines = list(islice(source.lines(), _SAMPLE))
    sample = list(_lists(lines, lines))
    lengths = {len(each.names) for each in sample}
    if len({each.node for each in sample}) < len(sample) or len(sample) < 3 or lengths <= {0, 1}:
        return Fit.REMOTE if lengths == {0, 1} else Fit.NONE
    if not _may_be_closed(sample, source):
        return Fit.REMOTE
    nodes: set[str] = set()
    arcs: list[tuple[str, str]] = []
    for each in _lists(source.lines(), lines):
        if each.node in nodes:
            return Fit.NONE
        nodes.add(each.node)
        arcs += [(each.node, name) for name in each.names]
    if len(set(arcs)) < len(arcs) or not all(a != b and b in nodes for a, b in arcs):
        return Fit.REMOTE
    if set(arcs) == {(b, a) for a, b in arcs}:
        return Fit.LIKELY
    # Two neighbours each are also what the ends and weights of edges look like.
    return Fit.REMOTE if lengths == {2} and arcs[0][1].isdigit() else Fit.POSSIBLE


def _may_be_closed(sample: list[Neighbours], source: Source) -> bool:
    """Whether each of a few neighbours begins a line, which spares an edge list a full reading."""
    names = {name for each in sample[:3] for name in each.names[:3]}
    text = "\n" + source.text  # A pattern that begins with a literal is found fast.
    return all(re.search(rf'\n[ \t"]*{re.escape(name)}(?!\w)', text) for name in names)


def read(source: Source) -> Entries:
    _check_size(source)
    lists = list(_lists(source.lines(), list(islice(source.lines(), _SAMPLE))))
    named = {name for each in lists for name in each.names}
    if len(lists) > 1 and lists[0][1:3] == (str(len(lists) - 1), []):
        if lists[0].node not in named and not _is_from_networkx(source):
            source.warn("lines_skipped", f"{lists.pop(0).place} counts the nodes, and was skipped")
    for each in lists:
        if odd := [name for name in (each.node, *each.names) if _PUNCTUATED.search(name)]:
            raise InvalidProblem(
                f"{each.place}: {quoted(odd[0])} is no plain name of a node; an adjacency list has "
                "no weights or arrows, so write such a graph as lines 'node,node,weight'"
            )
    if unlisted := sorted(named - {each.node for each in lists}):
        source.warn(
            "odd_names",
            f"{len(unlisted)} neighbour(s) have no line of their own, but were taken as nodes: "
            f"{quoted(unlisted[:5])}",
        )
    return as_entries(lists, source)


def has_multiline_form(source: Source) -> bool:
    lines = (line.text for line in source.lines())
    if not _COUNTED.fullmatch(first := next(lines, "")) or "{" in first:
        return False
    if _is_from_networkx(source):
        return "{" in source.text or all(line.endswith(" 0") for line in [first, *lines])
    return any(re.fullmatch(r"[^\s,;]+[\s,;]\{.*\}", line) for line in islice(lines, _SAMPLE))


def read_multiline(source: Source) -> Entries:
    """A line `node count`, and then so many lines `neighbour {attributes}`."""
    _check_size(source)
    # An attribute may hold a #, so only whole lines are comments.
    numbered = enumerate(map(str.strip, source.text.split("\n")), 1)
    lines = (Line(number, text, 0) for number, text in numbered if text and text[0] != "#")
    lists, dicts = [], []
    for line in lines:
        if not (head := _COUNTED.fullmatch(line.text)):
            raise InvalidProblem(
                f"line {line.number}: expected a node and its number of neighbours"
            )
        below = [_WITH_DICT.fullmatch(each.text) for each in islice(lines, int(head[2]))]
        if len(found := [each for each in below if each]) < int(head[2]):
            raise InvalidProblem(
                f"line {line.number}: {quoted(head[1])} has {head[2]} neighbours, but only "
                f"{len(found)} lines 'neighbour {{attributes}}' follow"
            )
        lists.append(Neighbours(f"line {line.number}", head[1], [each[1] for each in found]))
        dicts += [each[2] for each in found]
    weights = iter(weights_in_dicts(dicts, source))
    weighted = (each._replace(weights=list(islice(weights, len(each.names)))) for each in lists)
    return as_entries(weighted, source)


def as_entries(lists: Iterable[Neighbours], source: Source) -> Entries:
    """An edge may be listed at one of its ends. If every edge is at both, that is no repeat."""
    lists = list(lists)
    names = [each.node for each in lists] + [name for each in lists for name in each.names]
    nodes, codes = number_names(np.array(names, dtype=object), source)
    if not names or "" in names:
        raise InvalidProblem("a node has no name" if names else "there are no nodes")
    source.limits.check_shape((len(nodes),))
    owner = np.repeat(np.arange(len(lists)), [len(each.names) for each in lists])
    row, col = codes[owner], codes[len(lists) :]
    data = np.array([w for each in lists for w in each.weights or [1.0] * len(each.names)])
    arcs = Counter(zip(row.tolist(), col.tolist(), data.tolist(), strict=True))
    if all(arcs[j, i, weight] == count for (i, j, weight), count in arcs.items()):
        row, col, data, owner = (each[row <= col] for each in (row, col, data, owner))
    shape = (len(nodes), len(nodes))
    return Entries(
        shape, row, col, data, "symmetric", 0, True, lambda k: lists[owner[k]].place, nodes
    )


def _check_size(source: Source) -> None:
    source.limits.check_memory(_BYTES_A_BYTE * len(source.text), "reading this file")


def _have_colons(lines: list[Line]) -> bool:
    """The first line may be a count."""
    return (
        all(_COLON.fullmatch(line.text) for line in lines[lines[0].text.isdigit() :])
        if lines
        else False
    )


def _lists(lines: Iterable[Line], sample: list[Line]) -> Iterator[Neighbours]:
    has_colons = _have_colons(sample)
    mark = next((m for m in "\t;," if any(m in line.text for line in sample)), None)
    for line in lines:
        parts = _COLON.fullmatch(line.text) if has_colons else None
        rest = parts[2].strip("[] ") if parts else line.text
        words = [word for each in rest.split(mark) if (word := each.strip().strip("\"'"))]
        words = [parts[1].strip("\"'"), *words] if parts else words
        if words:
            yield Neighbours(f"line {line.number}", words[0], words[1:])
