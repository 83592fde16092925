"""CSV, TSV, plain columns and workbooks: whether they hold a matrix or a list of edges."""

from collections.abc import Callable

import numpy as np

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.dense_table import label_column, read_table
from smoothsdp.formats.tables.edge_list import read_edges, read_triplets
from smoothsdp.formats.tables.layout import Layout, find_layout, is_run
from smoothsdp.formats.tables.sheet import HEAD_ROWS, Sheet
from smoothsdp.formats.text.notation import is_number, read_numbers

MEANINGS: dict[str, Callable[[Layout], Entries | Table]] = {
    "table": read_table,
    "edge_list": read_edges,
    "triplets": read_triplets,
}

# An edge list without a header has at most two nodes, a weight and a time.
_MOST_EDGE_COLUMNS = 4


def read_sheet(sheet: Sheet, meaning: str | None) -> tuple[str, Entries | Table]:
    layout = find_layout(sheet, sheet.source.options.header)
    meaning = meaning or _meaning(layout)
    if meaning == "table" and layout.header and headings.find_ends(layout.header):
        layout = _as_named_columns(layout)
    return meaning, MEANINGS[meaning](layout)


def _as_named_columns(layout: Layout) -> Layout:
    """A comment that names the ends of an edge is no header of a matrix."""
    is_comment = all(row.number != layout.header.number for row in layout.above if layout.header)
    return find_layout(layout.sheet, False) if is_comment else layout


def _meaning(layout: Layout) -> str:
    source, label = layout.sheet.source, label_column(layout)
    options, heads = source.options, set(layout.header.cells if layout.header else [])
    if label is not None and len(layout.sample) > 1 and len(layout.textual) <= 2:
        cells = layout.column(label)
        rows = len(cells) - headings.is_total(cells[-1])
        columns = len(set(layout.numeric) - {label})
        if columns >= rows and len(set(cells) & heads) >= max(2, len(cells) - 1):
            return "table"
        is_indexed = label in layout.numeric and not layout.heading(label)
        if source.wanted == "graph" and is_indexed and rows > columns < _MOST_EDGE_COLUMNS:
            return "edge_list"
    is_declared = bool(layout.header and headings.find_ends(layout.header))
    is_declared |= bool(options.source or options.target or options.weight is not None)
    if source.wanted == "graph":
        return "edge_list" if is_declared else _meaning_as_graph(layout)
    if source.wanted not in ("square", "qubo"):
        return "table"
    if is_declared or (len(layout.textual) == 2 and len(layout.numeric) == 1):
        by_position = heads & {"row", "Row", "ROW", "i", "I"}
        if source.wanted == "qubo" or by_position:
            return "triplets"
        source.warn("read_as_graph", "this is an edge list, and the matrix is its adjacency matrix")
        return "edge_list"
    if len(layout.numeric) == 3 and len(layout.sample) > 4 and not layout.textual:
        raise InvalidProblem(
            "a table of 3 columns and more rows is no square matrix; set format to triplets if "
            "each row is one entry (i, j, value), or to edge_list if it stands for (j, i) too"
        )
    return "table"


def _meaning_as_graph(layout: Layout) -> str:
    rows, columns = len(layout.sample), len(layout.numeric)
    if columns > HEAD_ROWS / 2:
        return "table"
    is_wide = columns > _MOST_EDGE_COLUMNS and not layout.header
    if layout.textual:
        is_square = rows - (layout.header is None and columns > 2) <= columns <= rows
        is_labelled = len(layout.textual) == 1 and columns > 1 and is_square
        return "table" if is_labelled or is_wide else "edge_list"
    cells = [[row.cell(k) for k in layout.numeric] for row in layout.sample]
    if not all(is_number(cell) for row in cells for cell in row):
        return "table" if is_wide or (rows == columns > 3 and not layout.header) else "edge_list"
    if rows == columns:
        return _meaning_of_square(layout, cells)
    if columns > 3 and columns == rows + 1 and is_run([row[0] for row in cells]):
        return "table"
    if (
        columns > 2
        and rows == columns + 1
        and is_run(cells[0])
        and _is_adjacency(layout, cells[1:])
    ):
        return "table"
    has_two_nodes = rows > 2 and len({cell for row in cells for cell in row[:2]}) <= 2
    return "table" if is_wide or (has_two_nodes and columns > 2) else "edge_list"


def _is_adjacency(layout: Layout, cells: list[list[str]]) -> bool:
    sheet, words = layout.sheet, [cell for row in cells for cell in row]
    values = read_numbers(words, sheet.source.silent(), lambda _: "a value", sheet.separator)
    matrix = values.reshape(len(cells), -1)
    return np.array_equal(matrix, matrix.T) and (len(cells) > 3 or not matrix.diagonal().any())


def _meaning_of_square(layout: Layout, cells: list[list[str]]) -> str:
    size, pairs = len(cells), [frozenset(row[:2]) for row in cells]
    if size > _MOST_EDGE_COLUMNS or size == 1:
        return "table"
    is_adjacency = _is_adjacency(layout, cells)
    if size == 2:
        return "table" if is_adjacency else "edge_list"
    if is_adjacency:
        if size == 3:
            layout.sheet.source.warn(
                "format_assumed",
                "this 3×3 table is symmetric with a zero diagonal, and was read as an adjacency "
                "matrix; if each row is an edge, set format to edge_list",
            )
        return "table"
    ends = [cell.replace(",", ".") for row in cells for cell in row[:2]]
    are_nodes = all(cell.isdigit() or _is_whole(cell) for cell in ends)
    if not are_nodes or (size > 3 and (len(set(pairs)) < size or min(map(len, pairs)) < 2)):
        return "table"
    if layout.header and headings.find_weight(layout.header, []) is not None:
        return "edge_list"
    raise InvalidProblem(
        f"this table of {size} rows and {size} columns may be an adjacency matrix or an edge list; "
        "set format to table or to edge_list"
    )


def _is_whole(cell: str) -> bool:
    try:
        return float(cell).is_integer() and float(cell) >= 0
    except ValueError:
        return False
