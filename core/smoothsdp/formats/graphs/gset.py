"""Gset and rudy graphs: a line `nodes edges`, then a line `i j weight` for each edge, from 1.

Biq Mac's QUBO files are written in the same way, and list one triangle of a symmetric Q.
"""

import numpy as np

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Entries
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.numbers import find_header, read_rows, whole_numbers


def name_for(source: Source) -> str:
    return "biqmac" if source.wanted == "qubo" else "gset"


def read(source: Source) -> Entries:
    source, header = find_header(source)
    sizes = header and whole_numbers(header, 2)
    if not header or not sizes:
        raise InvalidProblem("a Gset file begins with a line 'nodes edges', and this one does not")
    n, count = sizes
    source.limits.check_shape((n,))
    source.limits.check_nonzeros(count)
    first_edge = next(source.lines(header), None)
    is_weighted = not first_edge or len(first_edge.text.split()) != 2
    rows = read_rows(source, header, ["first node", "second node", "weight"][: 2 + is_weighted])
    rows.expect_count(count, "edges")
    ends = rows.values[:, :2]
    base = int(not count or ends.min() != 0 or ends.max() != n - 1)
    if not base:
        source.warn("index_base_assumed", f"the nodes run from 0 to {n - 1}, and not from 1")
    first, second = rows.indices(0, n, "node", base), rows.indices(1, n, "node", base)
    if source.wanted == "qubo":
        source.warn(
            "symmetric_qubo",
            "as in Biq Mac's files, each line i j q sets both Q_ij and Q_ji, so q counts twice off "
            "the diagonal; if it should count once, drop the first line and set format to triplets",
        )
    elif source.wanted == "graph" and (first == second).any():
        source.warn(
            "format_assumed",
            "the file has diagonal entries, as a Biq Mac QUBO does, but was read as a graph; if it "
            "is a QUBO, set kind to qubo and send it as Q",
        )
    weights = rows.values[:, 2].copy() if is_weighted else np.ones(count)
    return Entries((n, n), first, second, weights, "symmetric", base, True, rows.locate)
