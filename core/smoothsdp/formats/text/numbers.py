"""Rows of numbers in a text file: fast when they are plain, and never misread when they are not."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from smoothsdp.arrays import Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.notation import (
    check_finite,
    is_number,
    read_numbers,
    shows_decimal_comma,
)

_MOST_TITLE_LINES = 10
_CAREFUL_BYTES_A_BYTE = 30


@dataclass(frozen=True)
class Rows:
    """The numbers on the lines that follow a header."""

    source: Source
    header: Line
    values: Reals
    line_numbers: Indices | None = None
    """Of the rows, unless they are just the lines that follow."""

    def locate(self, k: int) -> str:
        if self.line_numbers is not None:
            return f"line {self.line_numbers[k]}"
        return f"line {next(islice(self.source.lines(self.header), k, None)).number}"

    def expect_count(self, count: int, things: str) -> None:
        found, said = len(self.values), f"the header on line {self.header.number} says {count}"
        if found < count:
            raise InvalidProblem(
                f"{said} {things}, but only {found} follow; the file may have been cut short"
            )
        if found > count:
            raise InvalidProblem(
                f"{self.locate(count)}: {said} {things}, but {found} follow; correct the header"
            )

    def indices(self, column: int, size: int, name: str, first: int = 1) -> Indices:
        """A column of `size` indices that run from `first`, counted from 0."""
        values = self.values[:, column]
        wrong = (values < first) | (values >= size + first) | (values != np.floor(values))
        if wrong.any():
            k = int(wrong.argmax())
            fault = "out of range" if values[k].is_integer() else "not a whole number"
            raise InvalidProblem(
                f"{self.locate(k)}: {name} {values[k]:.15g} is {fault}; by the header on "
                f"line {self.header.number} they run from {first} to {size + first - 1}"
            )
        return values.astype(np.int32) - first


def whole_numbers(line: Line, count: int) -> list[int] | None:
    """The numbers of a header line, if it is just so many whole ones."""
    words = line.text.split(maxsplit=count)
    if len(words) == count and all(re.fullmatch(r"\+?\d{1,30}", word, re.A) for word in words):
        return [int(word) for word in words]
    return None


def find_header(source: Source) -> tuple[Source, Line | None]:
    """The first line of numbers, below any title; and the file, with blanks between its cells."""
    for line in islice(source.lines(), _MOST_TITLE_LINES):
        cells = re.split(r"[\s,;]+", line.text[:200].strip(",; "))
        if any(cells) and all(map(is_number, cells)):
            break
    else:
        return source, None
    if len(cells) == 2 and (mark := re.search("[,;]", line.text)):
        # It was saved from a spreadsheet. Where the rows are no longer, it is a table of pairs.
        below = next(source.lines(line), None)
        if (
            not below
            or line.text[0] == mark[0]
            or len(below.text.strip(mark[0]).split(mark[0])) != 3
        ):
            return source, None
        source = source.with_text(source.text.replace(mark[0], " "))
        line = line._replace(text=" ".join(cells))
    return source, line


def read_rows(source: Source, header: Line, columns: list[str]) -> Rows:
    """Every line after the header, as one finite number for each of these columns."""
    values: Reals | None = np.zeros((0, len(columns)))
    if next(source.lines(header), None):
        values = _load(source, source.text[header.end :].replace("%", "#"), len(columns))
    if values is None:
        values = _read_carefully(source, source.lines(header), columns)
    rows, width = Rows(source, header, values), len(columns)
    check_finite(values, lambda k: f"{rows.locate(k // width)}: the {columns[k % width]}")
    return rows


def read_lines(source: Source, lines: list[Line], columns: list[str]) -> Reals:
    """The same for lines that a reader has picked out."""
    width = len(columns)
    values = _load(source, "\n".join(line.text or "?" for line in lines) or "?", width)
    if values is None:
        values = _read_carefully(source, lines, columns)
    check_finite(values, lambda k: f"line {lines[k // width].number}: the {columns[k % width]}")
    return values


def _load(source: Source, body: str, width: int) -> Reals | None:
    if "," in body and "." not in body and "#" not in body and source.options.decimal != ".":
        body = body.replace(",", ".") if shows_decimal_comma(body[:100_000]) else body
    elif source.options.decimal == ",":
        return None
    data = body.encode(errors="replace")
    # Integers are parsed several times faster, and the first two columns usually are some.
    for whole in dict.fromkeys([width, min(width, 2), 0]):
        fields = np.dtype([(str(k), "i8" if k < whole else "f8") for k in range(width)])
        with suppress(ValueError):
            table = np.loadtxt(io.BytesIO(data), fields, ndmin=1, encoding="utf-8")
            return structured_to_unstructured(table, np.dtype(float))
    return None


def _read_carefully(source: Source, lines: Iterable[Line], columns: list[str]) -> Reals:
    """Also reads decimal commas and Fortran's exponents, and names the line of any fault."""
    source.limits.check_memory(_CAREFUL_BYTES_A_BYTE * len(source.text), "reading this file")
    words, numbers, width = [], [], len(columns)
    for line in lines:
        if len(found := line.text.split()) != width:
            raise InvalidProblem(
                f"line {line.number}: expected {width} numbers separated by blanks "
                f"({', '.join(dict.fromkeys(columns))}), but found {len(found)}: "
                f"{quoted(line.text)}"
            )
        words += found
        numbers.append(line.number)

    def locate(k: int) -> str:
        return f"line {numbers[k // width]}: the {columns[k % width]}"

    values = read_numbers(words, source, locate)
    if np.iscomplexobj(values):
        raise InvalidProblem(f"{locate(int((values.imag != 0).argmax()))} is not a real number")
    return values.reshape(-1, width)
