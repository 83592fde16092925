"""The columns of a table, read whole."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import dropwhile, islice

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.tables.headings import is_total
from smoothsdp.formats.tables.layout import Layout, is_prose
from smoothsdp.formats.tables.sheet import HEAD_ROWS, Role, Row
from smoothsdp.formats.text.notation import check_finite, is_number, read_numbers


@dataclass(frozen=True)
class Body:
    names: list[Array]
    """For each column of names: strings, or UTF-8 bytes."""
    numbers: Array
    """A column for each column of numbers."""
    locate: Callable[[int], str]
    """Where the k-th row stands."""


def read_body(layout: Layout, names: list[int], numbers: Mapping[int, str]) -> Body:
    """`numbers` says what each of those columns is called in messages."""
    sheet, first, called = layout.sheet, layout.sample[0], list(numbers.values())
    roles: dict[int, Role] = {
        k: "blank" for k in set(range(layout.width)) - {*layout.numeric, *layout.textual}
        if not layout.heading(k)
    }  # fmt: skip
    roles |= dict.fromkeys(names, "name")
    roles |= dict.fromkeys(numbers, "number")

    def locate_number(k: int) -> str:
        return f"{locate(k // len(called))}: the {called[k % len(called)]}"

    blank = [k for k in roles if roles[k] == "blank"]
    if len(layout.sample) > HEAD_ROWS / 2:  # A long file of another format is soon told.
        _check_rows(layout, layout.sample[: HEAD_ROWS // 4], names, blank)
    columns = sheet.load(first, roles, layout.width)
    if columns is not None and _is_all_data(columns, names, layout):

        def locate(k: int) -> str:
            rows = dropwhile(lambda row: row.number < first.number, sheet.rows())
            return sheet.at(next(islice(rows, k, None)))

        values = np.array([columns[k] for k in numbers]).T
        cells = [columns[k] for k in names]
    else:
        rows = _rows_of_data(layout, names, blank)

        def locate(k: int) -> str:
            return sheet.at(rows[k])

        words = [row.cell(k) for row in rows for k in numbers]
        values = read_numbers(words, sheet.source, locate_number, sheet.separator)
        values = values.reshape(len(rows), len(numbers))
        cells = [np.array([row.cell(k) for row in rows], dtype=object) for k in names]
    check_finite(values, locate_number)
    _warn_of_skipped_rows(layout)
    return Body(cells, values, locate)


def _is_all_data(columns: dict[int, Array], names: list[int], layout: Layout) -> bool:
    """False if a name is missing, or the table may have a total or repeat its header."""
    return not any(
        _has_blank(columns[k])
        or is_total(columns[k][-1].decode())
        or (columns[k] == layout.heading(k).encode()).any()
        for k in names
    )


def _has_blank(names: Array) -> bool:
    suspects = names[names.view(np.uint8)[:: names.itemsize] <= ord(" ")]
    return bool((np.strings.strip(suspects) == b"").any())


def _rows_of_data(layout: Layout, names: list[int], blank: list[int]) -> list[Row]:
    sheet, header, first = layout.sheet, layout.header, layout.sample[0]
    sheet.check_careful_reading(layout.width)
    rows = [row for row in sheet.rows() if row.number >= first.number]
    if header and (repeats := [row for row in rows if row.cells == header.cells]):
        _skip(layout, repeats[0], "repeats the header")
        rows = [row for row in rows if row.cells != header.cells]
    while len(rows) > 1 and _is_footer(rows[-1], layout, names):
        _skip(layout, rows.pop(), "is a footer")
    if not rows:
        raise InvalidProblem("the table has a header, but no rows")
    _check_rows(layout, rows, names, blank)
    return rows


def _check_rows(layout: Layout, rows: list[Row], names: list[int], blank: list[int]) -> None:
    sheet, header = layout.sheet, layout.header
    for row in (row for row in rows if not header or row.cells != header.cells):
        stray = [cell for cell in [*map(row.cell, blank), *row.cells[layout.width :]] if cell]
        if stray and not stray[0].startswith(("#", "%", "//")):
            raise InvalidProblem(
                f"{sheet.at(row)} has {len(row.cells)} cells, of which {quoted(stray[0])} is "
                f"outside the table's {layout.width - len(blank)} columns; remove it, or name its "
                "column in a header"
            )
        for k in names:
            if not row.cell(k) or "\n" in row.cells[k]:
                fault = "spans several lines" if row.cell(k) else "is missing"
                raise InvalidProblem(f"{sheet.at(row)}: the name in column {k + 1} {fault}")


def _is_footer(row: Row, layout: Layout, names: list[int]) -> bool:
    cells = [cell for cell in row.cells if cell]
    words = [cell for cell in cells if not is_number(cell)]
    if len(words) == 1 and is_total(words[0]):
        is_edge = len(names) == 2 and len(cells) > 2 and all(map(row.cell, names))
        return not is_edge and words[0] not in (layout.header.cells[:-1] if layout.header else [])
    return is_prose(row) and layout.width > 1


def _skip(layout: Layout, row: Row, why: str) -> None:
    where, text = layout.sheet.at(row), quoted(" ".join(filter(None, row.cells)))
    layout.sheet.source.warn("lines_skipped", f"{where}, {text}, {why} and was skipped")


def _warn_of_skipped_rows(layout: Layout) -> None:
    sheet, header = layout.sheet, layout.header
    if above := [row for row in layout.above if not header or row.number != header.number]:
        _skip(layout, above[-1], "stands above the data")
    if numbers := sheet.commented_rows(layout.sample[0]):
        if not header or numbers != [header.number]:
            sheet.source.warn(
                "lines_skipped",
                f"line {numbers[-1]} has the cells of a row, but begins as a comment does and was "
                "skipped; put its first cell in quotes if it is data",
            )
