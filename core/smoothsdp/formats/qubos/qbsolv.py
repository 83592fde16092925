"""qbsolv's .qubo: `p qubo topology size nodes couplers`, then lines `i j value`, from 0.

Each line counts once, and `c` begins a comment. The file does not say which sense is meant.
"""

import re
from dataclasses import replace

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Source

_MARK = re.compile(r"^[ \t]*p[ \t]+qubo[ \t]+\S+[ \t]+\d", re.I | re.M)
_PROGRAM = re.compile(r"p\s+qubo\s+\S+\s+(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})", re.I | re.A)


def recognises(source: Source) -> bool:
    return _MARK.search(source.text, 0, terms.HEAD) is not None


def read(source: Source) -> Model:
    source = terms.with_hash_comments(source)
    header = next(source.lines(), None)
    if not header or not (program := _PROGRAM.fullmatch(header.text)):
        found = f", but line {header.number} is {quoted(header.text)}" if header else ""
        raise InvalidProblem(
            f"a qbsolv file begins with a line 'p qubo 0 size nodes couplers'{found}"
        )
    n, nodes, couplers = map(int, program.groups())
    given = terms.listed(terms.counted_rows(source, header, n, nodes + couplers), n, 0)
    terms.warn_of_constant(source)
    # The format allows a coupler once, so one that is listed both ways must show as a repeat.
    row, col = np.minimum(given.row, given.col), np.maximum(given.row, given.col)
    return Model(replace(given, row=row, col=col), "binary")
