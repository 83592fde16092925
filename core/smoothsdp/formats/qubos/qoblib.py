"""QOBLIB's .qs, as Zimpl writes it: `# ObjectiveOffset c`, `variables terms`, then `i j value`.

The lines are one triangle of a symmetric Q, from 1, and xᵀQx + c is minimised. Zimpl's options may
begin the comments with `c` and the header with `p`, and number the variables from 0.
"""

import re

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.numbers import read_lines, whole_numbers

_WORD = "ObjectiveOffset"
_MARK = re.compile(rf"^[ \t]*[#c][ \t]*{_WORD}\b", re.M)


def recognises(source: Source) -> bool:
    return _WORD in source.text and _MARK.search(source.text) is not None


def read(source: Source) -> Model:
    source = terms.with_hash_comments(source)
    header = next(source.lines(), None)
    sizes = header and whole_numbers(header._replace(text=header.text.removeprefix("p")), 2)
    if not header or not sizes:
        raise InvalidProblem(
            "a QOBLIB file has a line 'variables terms' below its comments, and this one does "
            f"not; if it is in another format, remove any {_WORD} line, and give that as offset"
        )
    rows = terms.counted_rows(source, header, *sizes)
    first = int(rows.values[:, :2].all())
    if not first:
        source.warn("index_base_assumed", "a variable is numbered 0, so they are counted from 0")
    return Model(terms.triangle(rows, sizes[0], first), "binary", _offset(source), "min")


def _offset(source: Source) -> float:
    lines = [
        line._replace(text=line.text.removeprefix(_WORD).lstrip(" \t:="))
        for line in terms.comments(source)
        if line.text.startswith(_WORD)
    ]
    if len(lines) > 1:
        raise InvalidProblem(f"line {lines[1].number}: {_WORD} is given again; keep one")
    return read_lines(source, lines, [_WORD]).item() if lines else 0.0
