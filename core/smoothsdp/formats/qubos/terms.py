"""What the readers of models share: lines `i j value`, and comments that have a meaning."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import Rows, read_rows

COLUMNS = ["first variable", "second variable", "coefficient"]
# A format's first lines are looked for in so many characters, which long comments rarely fill.
HEAD = 1 << 16

_CONSTANT = re.compile(r"(offset|constant)[a-z ]{0,20}[\s:=]{1,20}[-+]?[0.]{0,20}[1-9]", re.I)


def comments(source: Source) -> Iterator[Line]:
    """What follows each `#`."""
    number, position = 1, 0
    for found in re.finditer("#(.*)", source.text):
        number += source.text.count("\n", position, found.start())
        position = found.end()
        yield Line(number, found[1].strip(), position)


def with_hash_comments(source: Source) -> Source:
    """The same file, with `#` for the `c` that begins a comment."""
    return source.with_text(re.sub(r"\n[ \t]*[cC]", "\n#", "\n" + source.text)[1:])


def warn_of_constant(source: Source) -> None:
    """For a format that has no place for a constant, which people then note in a comment."""
    if line := next((each for each in comments(source) if _CONSTANT.search(each.text)), None):
        source.warn(
            "offset_ignored",
            f"the comment on line {line.number}, {quoted(line.text)}, plays no part; if that "
            "constant should count, give it as offset",
        )


def counted_rows(source: Source, header: Line, n: int, count: int) -> Rows:
    """The terms below a header that counts the variables and the terms."""
    source.limits.check_shape((n,))
    source.limits.check_nonzeros(count)
    rows = read_rows(source, header, COLUMNS)
    rows.expect_count(count, "terms")
    return rows


def listed(rows: Rows, n: int, first: int) -> Entries:
    """Terms that each count once, with variables numbered from `first`."""
    row, col = (rows.indices(k, n, "variable", first) for k in (0, 1))
    data = rows.values[:, 2].copy()
    return Entries((n, n), row, col, data, first_index=first, locate=rows.locate)


def triangle(rows: Rows, n: int, first: int) -> Entries:
    """One triangle of a symmetric Q, so that a term off the diagonal counts twice."""
    return replace(listed(rows, n, first), symmetry="symmetric", is_edge_list=True)


def summed(n: int, row: Indices, col: Indices, data: Reals, names: Array | None) -> Entries:
    """For a format in which it is usual that several terms have the same variables."""
    terms = sparse.coo_array((data, (np.minimum(row, col), np.maximum(row, col))), (n, n))
    terms.sum_duplicates()
    return Entries((n, n), terms.row, terms.col, terms.data, nodes=names)
