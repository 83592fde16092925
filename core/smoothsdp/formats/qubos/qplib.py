"""QPLIB's problems in binary variables without constraints: ½xᵀQx + bᵀx + c.

Q is triangular and not mirrored, so each of its lines counts a half.
"""

import re
from itertools import islice

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.notation import is_number
from smoothsdp.formats.text.numbers import Rows, read_lines, whole_numbers

# The letters stand for the objective, the variables and the constraints.
_START = re.compile(r"([LDCQ][CBMIG][NBLDCQ])(?:\s.*)?\n(min|max)imi[sz]e(?:\s.*)?", re.I)
# Python's objects for one line of the file.
_BYTES_A_LINE = 300


class _Lines:
    """The file's lines, which are taken in their order."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lines = (line for line in source.lines() if not line.text.startswith("!"))
        self._last = Line(0, "", 0)

    def take(self, count: int, what: str) -> list[Line]:
        if len(lines := list(islice(self._lines, count))) < count:
            raise InvalidProblem(
                f"the QPLIB file ends where it should have {what}; it may have been cut short"
            )
        return lines

    def _single(self, what: str) -> Line:
        """A line of one value, which words may follow."""
        (line,) = self.take(1, f"the {what}")
        value, *rest = line.text.split(maxsplit=2)
        if rest and is_number(rest[0]):
            raise InvalidProblem(
                f"line {line.number}: a QPLIB file has the {what} here, not {quoted(line.text)}; "
                "check the count above it"
            )
        self._last = line._replace(text=value)
        return self._last

    def skip(self, what: str) -> None:
        self._single(what)

    def number(self, what: str) -> float:
        return read_lines(self._source, [self._single(what)], [what]).item()

    def count(self, things: str) -> int:
        line = self._single(f"number of {things}")
        if not (found := whole_numbers(line, 1)):
            raise InvalidProblem(
                f"line {line.number}: a QPLIB file has the number of {things} here, not "
                f"{quoted(line.text)}"
            )
        return found[0]

    def section(self, things: str) -> list[Line]:
        """A count, and so many lines."""
        self._source.limits.check_nonzeros(count := self.count(things))
        self._source.limits.check_memory(_BYTES_A_LINE * count, "reading this file")
        return self.take(count, f"{count} {things}")

    def rows(self, things: str, columns: list[str], header: Line) -> Rows:
        """A section of numbers. `header` is the line that gives the range of its indices."""
        lines = self.section(things)
        values = read_lines(self._source, lines, columns)
        return Rows(self._source, header, values, np.array([line.number for line in lines]))

    def size(self) -> tuple[int, Line]:
        self._source.limits.check_shape((n := self.count("variables"),))
        return n, self._last

    def expect_end(self) -> None:
        if line := next(self._lines, None):
            raise InvalidProblem(f"line {line.number}: the QPLIB problem has ended before it")


def recognises(source: Source) -> bool:
    try:
        return _start(_Lines(source.with_text(source.text[: terms.HEAD]))) is not None
    except InvalidProblem:
        return False


def read(source: Source) -> Model:
    lines = _Lines(source)
    if not (start := _start(lines)):
        raise InvalidProblem(
            "a QPLIB file begins with its name, a type such as QBN, and minimize or maximize"
        )
    if (code := start[1].upper())[1:] not in ("BN", "BB"):
        fault = "constraints" if code[1] == "B" else "variables that are not binary"
        raise InvalidProblem(
            f"this QPLIB problem, of type {code}, has {fault}; only those in binary variables "
            "without constraints are read, such as QBN"
        )
    n, header = lines.size()
    rows = Rows(source, header, np.zeros((0, 3)))
    if code[0] != "L":
        rows = lines.rows("quadratic terms", terms.COLUMNS, header)
    quadratic, linear = terms.listed(rows, n, 1), _vector(lines, "linear coefficient", n, header)
    offset = lines.number("objective's constant")
    lines.skip("value for infinity")
    _vector(lines, "starting value", n, header)
    _vector(lines, "starting dual value", n, header)
    names = _names(lines.section("names of variables"), n)
    lines.section("names of constraints")
    lines.expect_end()
    row, col = (np.r_[each, np.arange(n)] for each in (quadratic.row, quadratic.col))
    whole = terms.summed(n, row, col, np.r_[quadratic.data / 2, linear], names)
    return Model(whole, "binary", offset, "min" if start[2].lower() == "min" else "max")


def _start(lines: _Lines) -> re.Match[str] | None:
    _, code, sense = lines.take(3, "its name, type and sense")
    return _START.fullmatch(f"{code.text}\n{sense.text}")


def _vector(lines: _Lines, what: str, n: int, header: Line) -> Reals:
    """A default, and the entries that differ from it."""
    vector = np.full(n, lines.number(f"default {what}"))
    rows = lines.rows(f"other {what}s", ["variable", what], header)
    index = rows.indices(0, n, "variable")
    vector[index] = rows.values[:, 1]
    if (differs := vector[index] != rows.values[:, 1]).any():
        raise InvalidProblem(
            f"{rows.locate(int(differs.argmax()))}: this variable has another {what} too; keep one"
        )
    return vector


def _names(lines: list[Line], n: int) -> Array | None:
    """A variable without a name goes by its number."""
    if not lines:
        return None
    names = np.arange(1, n + 1).astype(object)
    for line in lines:
        words = line.text.split()
        index = whole_numbers(line._replace(text=words[0]), 1)
        if len(words) < 2 or not index or not 1 <= index[0] <= n:
            raise InvalidProblem(
                f"line {line.number}: expected a variable from 1 to {n} and its name, but found "
                f"{quoted(line.text)}"
            )
        names[index[0] - 1] = words[1]
    return names
