"""Pajek networks: `*Vertices n` with their labels, then `*Edges` or `*Arcs`.

networkx's reader is not used because it makes one node of those that share a label.
"""

import re
from itertools import islice

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.names import as_ids
from smoothsdp.formats.text.notation import is_number
from smoothsdp.formats.text.numbers import Rows, read_lines

_VERTICES = re.compile(r"\*vertices\s+(\d{1,18})\b.*", re.IGNORECASE | re.ASCII)
_VERTEX = re.compile(r'\s*(\d{1,18})(?:\s+(?:"([^"]*)"|(\S+)).*)?\s*', re.ASCII)


def recognises(source: Source) -> bool:
    return any(_VERTICES.fullmatch(line.text) for line in islice(source.lines(), 5))


def read(source: Source) -> Entries:
    header = next((line for line in source.lines() if _VERTICES.fullmatch(line.text)), None)
    if header is None:
        raise InvalidProblem("a Pajek file has a line '*Vertices n', and this one does not")
    n = int(_VERTICES.findall(header.text)[0])
    source.limits.check_shape((n,))
    source.limits.check_memory(60 * len(source.text), "reading this file")
    section, labels, edges = "*vertices", {}, []
    for line in source.lines(header):
        words = line.text.split()
        if words[0].startswith("*"):
            section = words[0].lower()
            if section not in ("*edges", "*arcs", "*edgeslist", "*arcslist"):
                raise InvalidProblem(
                    f"line {line.number}: {quoted(words[0])} sections are not read"
                )
        elif section == "*vertices":
            # A label may hold the marks that elsewhere begin a comment.
            whole = source.text[source.text.rfind("\n", 0, line.end) + 1 : line.end]
            if not (vertex := _VERTEX.fullmatch(whole)) or not 1 <= int(vertex[1]) <= n:
                raise InvalidProblem(f"line {line.number}: expected a vertex from 1 to {n}")
            labels[int(vertex[1])] = vertex[2] or vertex[3] or vertex[1]
        elif section.endswith("list"):
            edges += [Line(line.number, f"{words[0]} {word} 1", 0) for word in words[1:]]
        else:
            weight = words[2:3] if words[2:] and is_number(words[2]) else ["1"]
            edges.append(Line(line.number, " ".join(words[:2] + weight), 0))
    values = read_lines(source, edges, ["first node", "second node", "weight"])
    rows = Rows(source, header, values, np.array([line.number for line in edges]))
    names = as_ids([labels[k] for k in sorted(labels)], source)
    nodes = names if len(set(names.tolist())) == n else None
    first, second = rows.indices(0, n, "node"), rows.indices(1, n, "node")
    return Entries((n, n), first, second, values[:, 2], "symmetric", 1, True, rows.locate, nodes)
