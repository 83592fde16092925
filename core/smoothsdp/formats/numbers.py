"""Rows of numbers in a text file: fast when they are plain, and never misread when they are not."""

import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from smoothsdp.arrays import Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Line, Source

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.A)


@dataclass(frozen=True)
class Rows:
    """The numbers on the lines that follow a header."""

    source: Source
    header: Line
    values: Reals

    def locate(self, k: int) -> str:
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

    def indices(self, column: int, size: int, name: str) -> Indices:
        """A column of indices from 1 to `size`, counted from 0."""
        values = self.values[:, column]
        wrong = (values < 1) | (values > size) | (values != np.floor(values))
        if wrong.any():
            k = int(wrong.argmax())
            fault = "out of range" if values[k].is_integer() else "not a whole number"
            raise InvalidProblem(
                f"{self.locate(k)}: {name} {values[k]:.15g} is {fault}; "
                f"by the header on line {self.header.number} they run from 1 to {size}"
            )
        return values.astype(np.int32) - 1


def whole_numbers(line: Line, count: int) -> list[int] | None:
    """The numbers of a header line, if it is just so many whole ones."""
    words = line.text.split(maxsplit=count)
    if len(words) == count and all(re.fullmatch(r"\+?\d{1,30}", word, re.A) for word in words):
        return [int(word) for word in words]
    return None


def read_rows(source: Source, header: Line, columns: list[str]) -> Rows:
    """Every line after the header, as one finite number for each of these columns."""
    values = _read_plain(source, header, len(columns))
    if values is None:
        values = _read_carefully(source.lines(header), columns)
    rows = Rows(source, header, values)
    _check_finite(values, columns, rows.locate)
    return rows


def read_lines(lines: list[Line], columns: list[str]) -> Reals:
    """The same for lines that a reader has picked out."""
    values = _load("\n".join(line.text or "?" for line in lines), len(columns))
    if values is None:
        values = _read_carefully(lines, columns)
    _check_finite(values, columns, lambda k: f"line {lines[k].number}")
    return values


def _check_finite(values: Reals, columns: list[str], locate: Callable[[int], str]) -> None:
    if not (finite := np.isfinite(values)).all():
        k, column = np.argwhere(~finite)[0]
        size = "NaN" if np.isnan(values[k, column]) else "infinite"
        raise InvalidProblem(
            f"{locate(int(k))}: the {columns[column]} is {size}; every number must be finite"
        )


def _read_plain(source: Source, header: Line, width: int) -> Reals | None:
    if next(source.lines(header), None) is None:
        return np.zeros((0, width))
    return _load(source.text[header.end :].replace("%", "#"), width)


def _load(body: str, width: int) -> Reals | None:
    try:
        values = np.loadtxt(io.BytesIO(body.encode()), ndmin=2, encoding="utf-8")
    except ValueError:
        return None
    return values if values.shape[1] == width else None


def _read_carefully(lines: Iterable[Line], columns: list[str]) -> Reals:
    """Also reads decimal commas and Fortran's exponents, and names the line of any fault."""
    values: list[float] = []
    ambiguous, has_decimal_comma, has_point = None, False, False
    for line in lines:
        words = line.text.replace("\N{MINUS SIGN}", "-").split()
        if len(words) != len(columns):
            raise InvalidProblem(
                f"line {line.number}: expected {len(columns)} numbers apart by blanks "
                f"({', '.join(dict.fromkeys(columns))}), but found {len(words)}: "
                f"{quoted(line.text)}"
            )
        for word, column in zip(words, columns, strict=True):
            if len(word) > 1000 or not _NUMBER.fullmatch(word):
                raise InvalidProblem(
                    f"line {line.number}: the {column} {quoted(word)} is not a number"
                )
            if _THOUSANDS.fullmatch(word):
                ambiguous = ambiguous or (line.number, word)
            else:
                has_decimal_comma |= "," in word
                has_point |= "." in word
            values.append(float(word.replace(",", ".").lower().replace("d", "e")))
    if ambiguous and (has_point or not has_decimal_comma):
        number, word = ambiguous
        raise InvalidProblem(
            f"line {number}: {quoted(word)} may mean {word.replace(',', '.')} or "
            f"{word.replace(',', '')}; write the one that is meant"
        )
    return np.array(values).reshape(-1, len(columns))
