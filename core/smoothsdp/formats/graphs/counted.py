"""How well a file suits the formats that begin with their numbers of nodes and edges.

Gset, Biq Mac and METIS files begin alike, and so does an edge list whose first edge is two numbers.
"""

import re
from collections import Counter
from itertools import islice

from smoothsdp.formats.format import Fit
from smoothsdp.formats.graphs import gset
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.notation import is_number
from smoothsdp.formats.text.numbers import find_header, whole_numbers

_SAMPLE = 50
# One line of two numbers above this is a header that has lost its file, and not one edge.
_LARGE = 100


def fits(source: Source) -> dict[str, Fit]:
    source, header = find_header(source)
    sizes = header and whole_numbers(header, len(header.text.split()[:5]))
    if not header or not sizes or not 2 <= len(sizes) <= 4:
        return {}
    lines = [line.text.split() for line in islice(source.lines(header), _SAMPLE)]
    widths = Counter(map(len, lines))
    is_table = bool(lines) and set(widths) == {len(sizes)}
    if not all(is_number(line[0]) for line in lines[:2]) or (is_table and source.wanted != "graph"):
        return {}
    of_metis = _of_metis(source, header.text, sizes, widths)
    of_gset = _of_gset(source, sizes, lines, widths) if len(sizes) == 2 else Fit.NONE
    if of_gset == Fit.SURE and of_metis:  # Every node of a METIS file may have three neighbours.
        of_gset = Fit.POSSIBLE
    return {gset.name_for(source): of_gset, "metis": of_metis}


def _of_gset(source: Source, sizes: list[int], lines: list[list[str]], widths: Counter[int]) -> Fit:
    n, count = sizes
    if not lines:
        return Fit.SURE if count == 0 or min(sizes) > _LARGE else Fit.NONE
    if 2 * widths[3] >= len(lines):
        return Fit.SURE
    words = (word for line in lines for word in line)
    if set(widths) != {2} or not all(w.isdecimal() and len(w) < 12 and int(w) <= n for w in words):
        return Fit.NONE
    # As an edge, the first line would lead to a node far beyond all the others.
    return Fit.LIKELY if count > n + 1 else Fit.POSSIBLE


def _of_metis(source: Source, header: str, sizes: list[int], widths: Counter[int]) -> Fit:
    if len(sizes) > 2 and not re.fullmatch(r"[01]{1,3}", header.split()[2]):
        return Fit.NONE
    if len(widths) > 2 and (len(sizes) > 2 or 2 * widths[3] < widths.total()):
        return Fit.POSSIBLE
    if not 0 < sizes[0] <= source.text.count("\n") + 1 or not sizes[1]:
        return Fit.NONE
    # Where all lines are known, or are alike as in a regular graph, they have to add up.
    is_whole = widths.total() < _SAMPLE
    is_regular = len(widths) == 1 and "\n\n" not in source.text.rstrip()
    neighbours = sum(widths.elements()) if is_whole else sizes[0] * max(widths)
    if len(sizes) == 2 and (is_whole or is_regular) and neighbours != 2 * sizes[1]:
        return Fit.NONE
    return Fit.SURE if re.search(r"\s0\d", header) else Fit.POSSIBLE
