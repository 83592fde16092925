"""Excel workbooks (.xlsx), of which one sheet's values are read."""

import io
import warnings

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.packing import damage_refused, read_zip, zip_names
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables.headings import find_ends
from smoothsdp.formats.tables.sheet import Cells, Row, as_cell, to_row
from smoothsdp.formats.text.notation import is_number

_BYTES_A_BYTE_OF_XML, _BYTES_A_CELL = 20, 80


class Worksheet(Cells):
    def __init__(self, source: Source, title: str, rows: list[Row]) -> None:
        super().__init__(source, rows, "row")
        self.title = title

    @property
    def has_edge_header(self) -> bool:
        return any(map(find_ends, self.head[:30]))

    @property
    def has_numbers(self) -> bool:
        """Whether it is mostly rows of numbers, as a page of notes is not."""
        least = 1 if self.source.wanted == "vector" else 2
        rows = [row for row in self.head if len(row.cells) >= least]
        return 2 * sum(any(map(is_number, row.cells)) for row in rows) > len(self.head) > 1


def recognises(source: Source) -> bool:
    return "xl/workbook.xml" in zip_names(source.data, source.limits)


def open_sheet(source: Source) -> Worksheet:
    sheets = _read_sheets(source)
    titles, wanted = [sheet.title for sheet in sheets], source.options.sheet
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
        raise InvalidProblem(
            f"file_options.sheet: no sheet is {quoted(wanted)}; those with values are "
            f"{quoted(titles)}"
        )
    if not sheets:
        raise InvalidProblem("the workbook has no values; if it has formulas, save it from Excel")
    chosen = (
        [sheet for sheet in sheets if sheet.title.casefold() == source.field_name.casefold()]
        or [sheet for sheet in sheets if source.wanted == "graph" and sheet.has_edge_header]
        or [sheet for sheet in sheets if sheet.has_numbers or sheet.has_edge_header]
        or sheets
    )
    if len(chosen) > 1:
        names = quoted([sheet.title for sheet in chosen])
        raise InvalidProblem(
            f"the sheets {names} each hold a table; name one in file_options.sheet"
        )
    if len(sheets) > 1:
        source.warn(
            "sheet_assumed",
            f"of the sheets {quoted(titles)}, {quoted(chosen[0].title)} was read; for another, set "
            "file_options.sheet",
        )
    return chosen[0]


def _read_sheets(source: Source) -> list[Worksheet]:
    import openpyxl  # It is slow to import, and seldom needed.

    parts = read_zip(source.data, source.limits)
    size = _BYTES_A_BYTE_OF_XML * sum(map(len, parts.values()))
    source.limits.check_memory(size, "reading this workbook", "save the sheet as CSV")
    if any(b"<!ENTITY" in part.replace(b"\0", b"") for part in parts.values()):
        raise InvalidProblem("the workbook defines XML entities, which no spreadsheet writes")
    sheets, cells = [], 0
    with damage_refused("workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # The size that a file claims is often wrong.
            rows = []
            for number, values in enumerate(page.iter_rows(values_only=True), 1):
                cells += len(values) + 1
                source.limits.check_memory(_BYTES_A_CELL * cells, "reading this workbook")
                row = to_row(number, list(map(as_cell, values)))
                if row.cells and not row.cells[0].startswith(("# ", "% ", "// ")):
                    rows.append(row)
            if rows and (page.sheet_state == "visible" or source.options.sheet):
                sheets.append(Worksheet(source, page.title, rows))
    return sheets
