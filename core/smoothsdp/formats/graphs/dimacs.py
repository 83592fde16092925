"""DIMACS graphs: `p edge nodes edges`, then `e i j [weight]` (or `a …`); `c` begins a comment."""

import re

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import read_rows

_PROBLEM = re.compile(r"^[ \t]*p[ \t]+([a-z]+)((?:[ \t]+\d{1,18}){2,4})[ \t]*$", re.I | re.M | re.A)
_NO_GRAPHS = ("cnf", "wcnf", "qubo", "min", "sat")


def recognises(source: Source) -> bool:
    return _PROBLEM.search(source.text, 0, 1 << 16) is not None


def read(source: Source) -> Entries:
    problem = _PROBLEM.search(source.text)
    if not problem or problem[1].lower() in _NO_GRAPHS or len(problem[2].split()) != 2:
        found = f", not {quoted(problem[0])}" if problem else ""
        raise InvalidProblem(f"a DIMACS graph has a line 'p edge nodes edges'{found}")
    n, count = map(int, problem[2].split())
    source.limits.check_shape((n,))
    source.limits.check_nonzeros(count)
    header = Line(source.text.count("\n", 0, problem.start()) + 1, problem[0], problem.end())
    body = source.text[problem.end() :].lower().replace("\ne ", "\n").replace("\na ", "\n")
    if "n" in body and re.search(r"\n[ \t]*n[ \t]", body):
        source.warn("lines_skipped", "the 'n' lines, which describe nodes, play no part")
    if any(letter in body for letter in "acen"):
        body = re.sub(r"\n[ \t]*(?:[ae][ \t]|[cn](?![^ \t\n])[^\n]*)", "\n", body)
    source = source.with_text(source.text[: problem.end()] + body)
    first_edge = next(source.lines(header), None)
    is_weighted = first_edge is not None and len(first_edge.text.split()) > 2
    rows = read_rows(source, header, ["first node", "second node", "weight"][: 2 + is_weighted])
    found_edges = len(rows.values)
    if count and (2 * found_edges == count or found_edges == 2 * count):
        # Published files disagree on whether an edge counts once, or once in each direction.
        source.warn("count_differs", f"the header says {count} edges, and {found_edges} follow")
    else:
        rows.expect_count(count, "edges")
    weights = rows.values[:, 2].copy() if is_weighted else np.ones(found_edges)
    first, second = rows.indices(0, n, "node"), rows.indices(1, n, "node")
    return Entries((n, n), first, second, weights, "symmetric", 1, True, rows.locate)
