"""Where in a sheet the table is: its title, header, columns and first row."""

import re
from collections import Counter
from dataclasses import dataclass

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.tables.headings import find_ends, is_index
from smoothsdp.formats.tables.sheet import Row, Sheet
from smoothsdp.formats.text.notation import is_number

_MOST_ROWS_ABOVE = 30
# What stands in a column of numbers where one is missing. It is no heading.
_MISSING = re.compile(r"n/?a|null|none|nil|-+|\?|#.*", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    above: list[Row]
    """The rows before the data, the header among them."""
    header: Row | None
    """With a cell for each column, so that a header without a corner is given one."""
    sample: list[Row]
    """The first rows of data."""
    width: int
    numeric: list[int]
    """The columns that mostly hold numbers."""
    textual: list[int]

    @property
    def used(self) -> list[int]:
        return sorted(self.numeric + self.textual)

    @property
    def declares_ends(self) -> bool:
        return self.header is not None and find_ends(self.header) is not None

    def heading(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.sample]


def find_layout(sheet: Sheet, has_header: bool | None) -> Layout:
    if not (head := sheet.head):
        raise InvalidProblem("the file has only comments and blank rows")
    candidates = [] if has_header is False else head[:_MOST_ROWS_ABOVE]
    if named := next((row for row in candidates if find_ends(row)), None):
        start, width = head.index(named) + 1, len(named.cells)
        if start < len(head) and _holds_units(head[start], named):
            start += 1
    else:
        start, width = _find_data(head, has_header)
    above, sample = head[:start], head[start:]
    while len(sample) > 1 < width and is_prose(sample[-1]):
        sample.pop()
    if not sample:
        raise InvalidProblem(
            f"no table was found: {sheet.at(head[-1])} is {quoted(' '.join(head[-1].cells))}, and "
            "no rows of data follow"
        )
    header = named
    if not named and has_header is not False:
        header = _choose_header(above, width) or _commented_header(sheet, sample[0], width)
    if header and header.cells[0] and _lacks_corner(header, sample):
        header = Row(header.number, ["", *header.cells])
    width = max(width, len(header.cells)) if header else width
    return Layout(sheet, above, header, sample, width, *_kinds_of_columns(sample, width))


def _find_data(head: list[Row], has_header: bool | None) -> tuple[int, int]:
    """The first row of data and the table's width, as the later rows show them."""
    for k, row in enumerate(head[:_MOST_ROWS_ABOVE] if has_header is not False else []):
        labels = [each.cells[0] for each in head[k + 1 :]]
        if len(labels) > 1 and row.cells == ["", *labels] and not any(map(is_number, labels)):
            return k + 1, len(row.cells)  # It is a labelled matrix, however sparsely filled.
    typical = head[len(head) // 2 :]
    if len(typical) > 1 and len(typical[-1].cells) < len(typical[0].cells):
        typical.pop()  # It may be a footer.
    width = _usual_width(typical)
    start = _first_data_row(head, typical, width)
    first = head[start].cells
    if len(first) == 1 < width and first[0].isdigit() and len(head) > start + 2:
        start += 1  # Some files begin with their number of rows.
    if has_header is False:
        return start, width
    is_unmet = has_header and not (start and len(head[start - 1].cells) >= width - 1)
    if is_unmet or _has_numbers_as_header(head[start:]) or _numbers_text(head[start:]):
        start += 1
    return start, width


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _commented_header(sheet: Sheet, first: Row, width: int) -> Row | None:
    comment = sheet.comment_above(first)
    return comment if comment and find_ends(comment) and len(comment.cells) == width else None


def is_run(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))


def is_prose(row: Row) -> bool:
    """Whether the row is a line of text, such as a note on the source."""
    cells = [cell for cell in row.cells if cell]
    if any(map(is_number, cells)):
        return False
    return cells[0].endswith(":") or (
        len(cells) == 1 and bool(re.search(r"\S \S+ \S|: ", cells[0]))
    )


def _holds_units(row: Row, header: Row) -> bool:
    first, second = (row.cell(k) for k in find_ends(header) or (0, 1))
    is_nameless = first == second or all(
        re.fullmatch(r"|\(.*\)|\[.*\]", x) for x in (first, second)
    )
    return is_nameless and not any(map(is_number, row.cells)) and len(header.cells) > 2


def _kinds_of_columns(rows: list[Row], width: int) -> tuple[list[int], list[int]]:
    numeric: list[int] = []
    textual: list[int] = []
    for column in range(width):
        if cells := [cell for row in rows if (cell := row.cell(column))]:
            numbers = sum(map(is_number, cells))
            words = len(cells) - numbers - sum(bool(_MISSING.fullmatch(cell)) for cell in cells)
            (numeric if numbers and numbers >= words else textual).append(column)
    return numeric, textual


def _first_data_row(head: list[Row], typical: list[Row], width: int) -> int:
    numeric, _ = _kinds_of_columns(typical, width)
    filled = [k for k in range(width) if all(row.cell(k) for row in typical)]

    def is_whole(row: Row) -> bool:
        if numeric:
            return all(is_number(row.cell(k)) for k in numeric if k in filled or row.cell(k)) and (
                any(map(row.cell, numeric)) and all(map(row.cell, filled[:2]))
            )
        return len(row.cells) <= width and all(map(row.cell, filled[:2]))

    def is_damaged(row: Row) -> bool:
        """A row of data with a fault must be refused, and not be passed over as a title."""
        cells = [cell for cell in row.cells if cell]
        if all(is_number(cell) or _MISSING.fullmatch(cell) for cell in cells):
            return True
        numbers = sum(is_number(row.cell(k)) for k in numeric)
        is_full = len(filled) - (numbers > 1) <= len(cells) <= len(filled)
        return 0 < numbers >= len(numeric) / 2 and is_full and ":" not in cells[0]

    start = next((k for k, row in enumerate(head) if is_whole(row)), 0)
    if numeric and len(numeric) < len(filled):
        # A note like "Version, 2" above a header can pass for a named row.
        for k in range(start + 1, min(start + 4, len(head) // 2)):
            cells = [head[k].cell(column) for column in numeric]
            if len(cells) > 1 and all(cells) and not any(map(is_number, cells)):
                start = k + 1
    while start and is_damaged(head[start - 1]):
        start -= 1
    return start


def _has_numbers_as_header(rows: list[Row]) -> bool:
    """Whether the first row is a corner, blank or a word, and then numbers that name columns."""
    if len(rows) < 2 or len(rows[0].cells) < 2:
        return False
    if len(rows) > 3 and _names_rows(rows[0], rows[1:]):
        return True
    first = next(k for k in range(len(rows[1].cells)) if rows[1].cells[k])
    corner, names = rows[0].cell(first), rows[0].cells[first + 1 :]
    labels = [row.cell(first) for row in rows[1:]]
    if not names or is_number(corner) or len(set(labels)) < len(labels) or not all(labels):
        return False
    # A symmetric matrix repeats its first row in its first column too, so labels must be ids.
    are_labels = len(labels) > 1 and set(labels) <= set(names) and all(map(str.isdigit, labels))
    if corner and not any(map(is_number, labels)):
        years = [int(name) for name in names if re.fullmatch(r"(19|20)\d\d", name)]
        are_years = len(years) == len(names) > 1 and years == sorted(set(years))
        is_unlike = not any(re.fullmatch(r"(19|20)\d\d", row.cells[-1]) for row in rows[1:3])
        return (are_years and is_unlike) or (is_index(corner) and all(map(str.isdigit, names)))
    if corner:
        return (
            are_labels and (is_index(corner) or is_run(labels)) and not _MISSING.fullmatch(corner)
        )
    return are_labels or is_run(names) or not any(map(is_number, labels))


def _numbers_text(rows: list[Row]) -> bool:
    """Whether the first row counts 0, 1, … above two columns of words, as pandas writes it."""
    below = [row.cell(k) for row in rows[1:] for k in (0, 1)]
    return (
        bool(below)
        and rows[0].cells[:1] == ["0"]
        and is_run(rows[0].cells)
        and not any(map(is_number, below))
    )


def _choose_header(above: list[Row], width: int) -> Row | None:
    """Of several rows of words, the one with the most different cells: not a title or units."""
    fitting = [
        row
        for row in above
        if len(row.cells) >= width - 1 and (width == 1 or len(set(row.cells) - {""}) >= width / 2)
    ]
    fitting = [row for row in fitting if not re.search(r"[}\])]:$", row.cells[-1])]  # As Julia's.
    fitting = [row for row in fitting if len(row.cells) <= width] or fitting[-1:]
    if width > 1:
        fitting = [row for row in fitting if len(row.cells) > 1]
    return max(reversed(fitting), key=lambda row: len(set(row.cells) - {""}), default=None)


def _lacks_corner(header: Row, rows: list[Row]) -> bool:
    """R, and pandas in print, write no heading above the labels of the rows."""
    labels = [row.cells[0] for row in rows]
    if len(header.cells) != _usual_width(rows) - 1 or len(set(labels)) < len(labels):
        return False
    is_text = not any(map(is_number, labels)) and all(map(is_number, rows[0].cells[1:]))
    return is_text or (is_run(labels) and len(labels) > 1) or _names_rows(header, rows)


def _names_rows(header: Row, rows: list[Row]) -> bool:
    """Whether the row lists the labels of those below it, each of which is one cell longer."""
    labels = [row.cells[0] for row in rows if len(row.cells) == len(header.cells) + 1]
    return len(labels) == len(rows) and labels == header.cells[: len(labels)]
