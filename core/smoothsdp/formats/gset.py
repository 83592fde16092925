"""Gset and rudy graphs: a line `nodes edges`, then a line `i j weight` for each edge, from 1."""

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Entries
from smoothsdp.formats.numbers import read_rows, whole_numbers
from smoothsdp.formats.source import Source


def recognises(source: Source) -> bool:
    header = next(source.lines(), None)
    return header is not None and whole_numbers(header, 2) is not None


def read(source: Source) -> Entries:
    header = next(source.lines(), None)
    sizes = header and whole_numbers(header, 2)
    if not header or not sizes:
        raise InvalidProblem("a Gset file begins with a line 'nodes edges', and this one does not")
    n, count = sizes
    source.limits.check_shape((n,))
    source.limits.check_nonzeros(count)
    try:
        rows = read_rows(source, header, ["first node", "second node", "weight"])
    except InvalidProblem as error:
        raise InvalidProblem(f"{error} (read as a Gset file, for its first line)") from None
    rows.expect_count(count, "edges")
    first, second = rows.indices(0, n, "node"), rows.indices(1, n, "node")
    weights = rows.values[:, 2].copy()
    return Entries(
        (n, n), first, second, weights, "symmetric", 1, is_edge_list=True, locate=rows.locate
    )
