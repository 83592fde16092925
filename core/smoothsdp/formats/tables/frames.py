"""A data frame as pandas writes it to JSON, in any orientation but bare values."""

from collections.abc import Mapping
from typing import Any

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.graphs.attributes import flattened
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables.headings import find_ends
from smoothsdp.formats.tables.sheet import Cells, Row, as_cell


def open_frame(value: Any, source: Source) -> Cells | None:
    """None if the value is no frame. Its rows are counted from 0, and its header is row −1."""
    if not (table := _table(value)):
        return None
    if source.options.header is None:
        source.options = source.options.model_copy(update={"header": True})
    rows = [Row(number, list(map(as_cell, cells))) for number, cells in enumerate(table, -1)]
    return Cells(source, rows, "record")


def _table(value: Any) -> list[list[Any]] | None:
    if isinstance(value, list):
        return _of_records(value)
    if "schema" in value and "data" in value:
        return _of_records(value["data"])
    if value.keys() - {"index"} == {"columns", "data"}:
        return _of_split(value["columns"], value.get("index"), value["data"])
    parts = list(value.values())
    if all(isinstance(part, Mapping) for part in parts) and parts:
        if _names_ends(parts[0]) and not parts[0].keys() & value.keys():
            return _of_records(parts)
        if _names_ends(value) and not parts[0].keys() & value.keys():
            return [list(value), *([part.get(key) for part in parts] for key in parts[0])]
    if all(isinstance(part, list) for part in parts) and len(set(map(len, parts))) == 1:
        return _of_columns(value) if len(parts) > 1 and parts[0] else None
    return None


def _names_ends(keys: Mapping[str, Any]) -> bool:
    return find_ends(Row(0, list(keys))) is not None


def _of_records(records: Any) -> list[list[Any]]:
    if not isinstance(records, list) or not all(isinstance(each, Mapping) for each in records):
        raise InvalidProblem("in a list of records, every item must be an object")
    records = list(map(flattened, records))
    headings = list(dict.fromkeys(key for record in records for key in record))
    return [headings, *([record.get(key) for key in headings] for record in records)]


def _of_split(headings: Any, index: Any, rows: Any) -> list[list[Any]]:
    parts = [headings, index or [], *(rows if isinstance(rows, list) else [rows])]
    if not all(isinstance(part, list) for part in parts) or (index and len(index) != len(rows)):
        raise InvalidProblem('"columns", "index" and each row of "data" must be lists that fit')
    if index and set(map(as_cell, index)) == set(map(as_cell, headings)):
        return [["", *headings], *([label, *row] for label, row in zip(index, rows, strict=True))]
    return [headings, *rows]


def _of_columns(columns: Mapping[str, list[Any]]) -> list[list[Any]] | None:
    """Lists of one length may also be the neighbours in a regular graph."""
    rows = list(map(list, zip(*columns.values(), strict=True)))
    cells = [cell for row in rows for cell in row]
    if len(rows) < len(columns) and all(str(cell) in columns for cell in cells):
        return None
    if _names_ends(columns):
        return [list(columns), *rows]
    if len(rows) == len(columns) and all(isinstance(cell, int | float) for cell in cells):
        return [["", *columns], *([label, *row] for label, row in zip(columns, rows, strict=True))]
    if any(str(cell) in columns for cell in cells if isinstance(cell, str)):
        return None
    raise InvalidProblem(
        "these lists may be the columns of a table, or each key's neighbours; call the columns "
        "source and target, or give every neighbour a list of its own too, even an empty one"
    )
