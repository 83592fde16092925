"""A result as JSON, and its answer as a table."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from smoothsdp.arrays import Array, is_complex
from smoothsdp.result import Result

_NUMBERS_A_PIECE = 1 << 16
_SIGNS = r"=+\-@＝＋－＠"
# A spreadsheet would run a cell that begins with a sign, as a formula. And LibreOffice can take
# the quote before a separator for the end of an earlier row's cell.
_FORMULA = re.compile(rf'[\s\0]*[{_SIGNS}]|[\t\r\n]|"*[\s;|:].*[{_SIGNS}]', re.S)
# Any mark can be chosen as the separator, and a sign after it would then begin a cell.
_INNER_SIGN = re.compile(rf"(?<=[^\w{_SIGNS}])(?=[{_SIGNS}])")
_SPLITTABLE = re.compile(rf"[;|\0-\x1f]|{_INNER_SIGN.pattern}")
_LATER_LINES = re.compile(r"[\r\n].*", re.S)
# In UTF-8, the controls that JSON need not escape but a terminal obeys: DEL, C1, the separators
# of lines, and the marks of direction.
_CONTROL = re.compile(
    rb"\x7f|\xc2[\x80-\x9f]|\xd8\x9c|\xe2\x80[\x8e\x8f\xa8-\xae]|\xe2\x81[\xa6-\xa9]"
)


def json_pieces(result: Result) -> Iterator[bytes]:
    """Y goes out some rows at a time, so that a large one never holds up other requests."""
    fields = result.to_dict()
    Y = fields.pop("Y")
    yield _without_controls(_dump(fields))[:-1] + b',"Y":'
    if is_complex(Y):
        yield b'{"real":'
        yield from _rows(Y.real)
        yield b',"imag":'
        yield from _rows(Y.imag)
        yield b"}"
    else:
        yield from _rows(Y)
    yield b"}"


def _rows(Y: Array) -> Iterator[bytes]:
    yield b"["
    step = max(1, _NUMBERS_A_PIECE // Y.shape[1])
    for start in range(0, len(Y), step):
        yield b"," * bool(start) + _dump(Y[start : start + step])[1:-1]
    yield b"]"


def _dump(value: Any) -> bytes:
    return orjson.dumps(_split(value), _plain, orjson.OPT_SERIALIZE_NUMPY)


def _without_controls(text: bytes) -> bytes:
    if text.isascii() and b"\x7f" not in text:  # Far quicker than the search.
        return text
    return _CONTROL.sub(lambda found: b"\\u%04x" % ord(found[0].decode()), text)


def _split(value: Any) -> Any:
    """The value with each complex array as {"real", "imag"}."""
    if isinstance(value, dict):
        return {key: _split(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and is_complex(value):
        return {"real": value.real, "imag": value.imag}
    return value


def _plain(array: Array) -> Any:
    """An array in a form that orjson takes."""
    return array.tolist() if array.flags.c_contiguous else np.ascontiguousarray(array)


def answer_table(result: Result) -> dict[str, Array]:
    """The columns of the rounding, by their headings. Without a rounding, those of Y."""
    answer = result.rounding
    if answer and answer.rows is not None and answer.columns is not None:
        axes = np.repeat(["row", "column"], [len(answer.rows), len(answer.columns)])
        return {"axis": axes, "index": np.concatenate([answer.rows, answer.columns])}
    name, values = "Y", result.Y
    for field in ("assignment", "x", "matrices", "permutations", "components"):
        if answer and getattr(answer, field) is not None:
            name, values = field, getattr(answer, field)
    nodes = answer.nodes if answer else None
    table = {"index": np.arange(len(values))} if nodes is None else {"node": nodes}
    if answer and answer.translations is not None:
        table |= dict(zip("xyz", answer.translations.T, strict=False))
    for place in np.ndindex(values.shape[1:]):
        heading, column = "_".join(map(str, (name, *place))), values[:, *place]
        if is_complex(values):
            table |= {f"{heading}_real": column.real, f"{heading}_imag": column.imag}
        else:
            table[heading] = column
    return table


class Head(NamedTuple):
    title: str
    """It says what is left out."""
    headings: list[str]
    rows: list[tuple[Any, ...]]


def answer_head(result: Result, most_rows: int, most_columns: int) -> Head:
    table = answer_table(result)
    columns = list(table.values())[:most_columns]
    sizes = {"rows": (most_rows, len(columns[0])), "columns": (most_columns, len(table))}
    cuts = [f"{most} of {size:,} {name}" for name, (most, size) in sizes.items() if size > most]
    return Head(
        "The answer" + (f" (the first {' and '.join(cuts)})" if cuts else ""),
        list(table)[:most_columns],
        list(zip(*(column[:most_rows].tolist() for column in columns), strict=True)),
    )


def csv_pieces(result: Result) -> Iterator[bytes]:
    """UTF-8, in which no name becomes a formula, whichever separator a spreadsheet splits at.

    A row whose name could be split is quoted to its end. To a spreadsheet that does not split at
    commas, a quote that a comma follows closes nothing, and LibreOffice then ignores the first too.
    """
    table = answer_table(result)
    columns, step = list(table.values()), max(1, _NUMBERS_A_PIECE // len(table))
    yield ",".join(table).encode() + b"\r\n"
    for start in range(0, len(columns[0]), step):
        cells = [column[start : start + step].tolist() for column in columns]
        text = io.StringIO()
        plain, quoting = csv.writer(text), csv.writer(text, quoting=csv.QUOTE_ALL)
        for row in zip(*cells, strict=True):
            if isinstance(name := row[0], str):
                writer = quoting if _SPLITTABLE.search(name) else plain
                writer.writerow((_as_text(name), *row[1:]))
            else:
                plain.writerow(row)
        yield text.getvalue().encode()


def _as_text(name: str) -> str:
    """With an apostrophe wherever quotes would not keep a formula from beginning.

    That is at its start, and past a line break, where some importers begin a row despite quotes.
    """
    name = _LATER_LINES.sub(lambda lines: _INNER_SIGN.sub("'", lines[0]), name)
    return f"'{name}" if _FORMULA.match(name) else name
