"""Tables of True and False, which stand for 1 and 0."""

from smoothsdp.formats.tables.sheet import Cells, Row, Sheet

_PAIRS = [("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n"), ("wahr", "falsch")]
_VALUES = {word: digit for pair in _PAIRS for word, digit in zip(pair, "10", strict=True)}


def with_truths_as_numbers(sheet: Sheet) -> Sheet:
    """Only where all but a column of labels are such, so that an edge's flag stays a word."""
    rows = sheet.head[len(sheet.head) // 2 :]
    rows = [row for row in rows if len(row.cells) == len(rows[0].cells)]
    width = len(rows[0].cells) if rows else 0
    columns = [k for k in range(width) if all(row.cells[k].lower() in _VALUES for row in rows)]
    words = {row.cells[k].lower() for row in rows for k in columns}
    least = 1 if sheet.source.wanted == "vector" else 2
    if len(columns) < max(width - 1, least) or (width < 3 and words <= set("tfyn")):
        return sheet
    sheet.check_careful_reading(width)

    def converted(row: Row) -> Row:
        if 2 * sum(row.cell(k).lower() in _VALUES for k in columns) <= len(columns):
            return row
        cells = enumerate(row.cells)
        return Row(row.number, [_VALUES.get(c.lower(), c) if k in columns else c for k, c in cells])

    return Cells(sheet.source, list(map(converted, sheet.rows())), sheet.unit, sheet.separator)
