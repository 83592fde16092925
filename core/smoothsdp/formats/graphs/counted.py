"""Graph files that begin with their numbers of nodes and edges: which format such a file is.

Gset, Biq Mac and METIS files begin alike, and so does an edge list whose first edge is two numbers.
"""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.graphs import gset, metis
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.notation import is_number
from smoothsdp.formats.text.numbers import find_header, read_rows, whole_numbers


def recognise(source: Source) -> str | None:
    source, header = find_header(source)
    if header is None or (sizes := whole_numbers(header, len(header.text.split()[:5]))) is None:
        return None
    lines = [line.text.split() for line in islice(source.lines(header), 50)]
    if not 2 <= len(sizes) <= 4 or not all(is_number(words[0]) for words in lines[:2]):
        return None
    widths = Counter(map(len, lines))
    is_even = set(widths) <= {len(sizes)}
    if is_even and lines and source.wanted != "graph":
        return None
    fits = ["metis"] if _is_metis(source, header, sizes, widths) else []
    pairs = None
    if len(sizes) == 2:
        if not lines:
            return "gset" if sizes[1] == 0 or sizes[0] > 100 < sizes[1] else None
        if not fits and widths[3] and 2 * widths[3] >= len(lines):
            return gset.name_for(source)
        if not fits and len(widths) > 2:
            return "metis"  # Its reader names the fault.
        if is_even and (pairs := _counted_pairs(source, header, sizes, lines)):
            fits.append("gset")
    if not fits or not is_even or re.search(r"\s0\d", header.text):
        return fits[0] if fits else None
    if fits == ["gset"] and sizes[1] > sizes[0] + 1 and pairs == sizes[1]:
        source.warn(
            "format_assumed",
            f"line {header.number} was taken as the numbers of nodes and edges; if it is an edge, "
            "set format to edge_list",
        )
        return "gset"
    raise InvalidProblem(
        f"line {header.number}, '{header.text}', may be a header that counts the nodes and edges, "
        f"or the first edge; set format to {' or '.join(fits)} or edge_list"
    )


def _counted_pairs(
    source: Source, header: Line, sizes: list[int], sample: list[list[str]]
) -> int | None:
    """How many pairs follow, if the first counts them, or did before the file was cut short."""
    n, count = sizes
    words = (word for line in sample for word in line)
    if not all(word.isdecimal() and len(word) < 12 and int(word) <= n for word in words):
        return None
    with suppress(InvalidProblem):
        ends = read_rows(source, header, ["node", "node"]).values
        if ends.max() <= n and (count == len(ends) or count > max(n + 1, len(ends))):
            return len(ends)
    return None


def _is_metis(source: Source, header: Line, sizes: list[int], widths: Counter[int]) -> bool:
    if len(sizes) > 2 and not re.fullmatch(r"[01]{1,3}", header.text.split()[2]):
        return False
    if len(widths) > 2 and (len(sizes) > 2 or 2 * widths[3] < widths.total() == 50):
        return True
    # Lines of one length, as in a regular graph, can be told only by reading them all.
    if not 0 < sizes[0] <= source.text.count("\n") + 1 or not sizes[1]:
        return False
    if len(widths) == 1 and len(sizes) == 2 and sizes[0] * max(widths) != 2 * sizes[1]:
        if widths.total() == 50 and "\n\n" not in source.text.rstrip():
            return False
    with suppress(InvalidProblem):
        metis.read(source.silent())
        return True
    return False
