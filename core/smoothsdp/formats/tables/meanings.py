"""How well a table suits each of its meanings: a full matrix, edges, or single entries."""

from collections.abc import Callable

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.format import Fit
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.dense_table import SQUARE, label_column, read_table, unequal_mirrors
from smoothsdp.formats.tables.edge_list import read_edges, read_triplets
from smoothsdp.formats.tables.layout import Layout, is_run
from smoothsdp.formats.tables.sheet import HEAD_ROWS
from smoothsdp.formats.text.notation import is_number, read_numbers

MEANINGS: dict[str, Callable[[Layout], Entries | Table]] = {
    "table": read_table,
    "triplets": read_triplets,
    "edge_list": read_edges,
}

# An edge list without a header has at most two nodes, a weight and a time.
_MOST_EDGE_COLUMNS = 4


def fits(layout: Layout) -> dict[str, Fit]:
    source = layout.sheet.source
    if source.wanted not in SQUARE or _rows_name_columns(layout):
        return {"table": Fit.SURE}
    options = source.options
    is_declared = layout.declares_ends or bool(options.source or options.target)
    is_declared |= options.weight is not None
    if source.wanted == "graph":
        as_table = _as_adjacency(layout) if not is_declared or options.weight is False else Fit.NONE
        if is_declared and (as_table < Fit.SURE or layout.declares_ends):
            return {"edge_list": Fit.SURE}
        return {"table": as_table, "edge_list": _as_edges(layout)}
    if is_declared or (len(layout.textual) == 2 and len(layout.numeric) == 1):
        is_by_position = layout.header and {"row", "i"} & set(map(str.lower, layout.header.cells))
        return {"triplets" if source.wanted == "qubo" or is_by_position else "edge_list": Fit.SURE}
    if len(layout.numeric) == 3 and len(layout.sample) > 4 and not layout.textual:
        return dict.fromkeys(MEANINGS, Fit.POSSIBLE)
    is_bare = len(layout.numeric) == len(layout.sample) == 3 and not layout.header
    if source.wanted == "qubo" and is_bare and _may_be_entries(layout):
        return {"table": Fit.LIKELY, "triplets": Fit.POSSIBLE}
    return {"table": Fit.SURE}


def _may_be_entries(layout: Layout) -> bool:
    """Whether the rows begin with distinct positions on or above the diagonal."""
    pairs = {(row.cell(0), row.cell(1)) for row in layout.sample}
    return len(pairs) == 3 and all(i.isdigit() and j.isdigit() and i <= j for i, j in pairs)


def _rows_name_columns(layout: Layout) -> bool:
    if (label := label_column(layout)) is None or not layout.header or len(layout.sample) < 2:
        return False
    if (labels := layout.column(label)) == layout.header.cells[1:] and not layout.heading(0):
        return True
    others = len(set(layout.used if len(layout.textual) > 2 else layout.numeric) - {label})
    is_wide = others >= len(labels) - headings.is_total(labels[-1])
    return is_wide and len(set(labels) & set(layout.header.cells)) >= max(2, len(labels) - 1)


def _as_adjacency(layout: Layout) -> Fit:
    columns = [k for k in layout.numeric if k != label_column(layout)]
    rows, width = len(layout.sample), len(columns)
    if width > HEAD_ROWS / 2 or (width > _MOST_EDGE_COLUMNS and rows == width):
        return Fit.SURE
    if width > _MOST_EDGE_COLUMNS and not layout.header:
        return Fit.LIKELY
    if len(layout.textual) > 1 or abs(rows - width) > 1 or (layout.textual and width < 2):
        return Fit.REMOTE
    if layout.textual:
        return Fit.SURE if 0 <= rows - width <= (not layout.header and width > 2) else Fit.REMOTE
    words = [row.cell(k) for row in layout.sample for k in columns]
    if not all(map(is_number, words)):
        return Fit.LIKELY if rows == width > 3 and not layout.header else Fit.REMOTE
    values = read_numbers(words, layout.sheet.source.silent(), str, layout.sheet.separator)
    values = values.reshape(rows, width)
    if rows > width > 2 and is_run(words[:width]):
        if _is_adjacency(values[1:]) or not np.tril(values[1:]).any():
            return Fit.SURE
    if width > max(rows, 3) and is_run(words[::width]):
        return Fit.SURE
    if rows == width and _is_adjacency(values):
        return Fit.LIKELY if width == 3 and not layout.header else Fit.SURE
    is_weighted = layout.header and headings.find_weight(layout.header, []) is not None
    if rows != width or width == 2 or is_weighted:
        return Fit.REMOTE
    return Fit.POSSIBLE if unequal_mirrors(values) is None else Fit.LIKELY


def _is_adjacency(matrix: Array) -> bool:
    """A small matrix needs a zero diagonal too, or a few edges would be taken for one."""
    return np.array_equal(matrix, matrix.T) and (len(matrix) > 3 or not matrix.diagonal().any())


def _as_edges(layout: Layout) -> Fit:
    """Columns that no header explains, and rows that repeat a few ends, speak against edges."""
    index = label_column(layout) if not layout.textual else None
    columns = [k for k in layout.used if k != index]
    rows, width = len(layout.sample), len(columns)
    pairs = [frozenset(row.cell(k) for k in columns[:2]) for row in layout.sample]
    if min(rows, width - bool(layout.textual)) > 2 and len(frozenset.union(*pairs)) <= 2:
        return Fit.REMOTE
    if rows == width > 3 and not layout.textual:
        return Fit.POSSIBLE if len({p for p in pairs if len(p) == 2}) == rows else Fit.REMOTE
    is_wide = len(layout.numeric) > _MOST_EDGE_COLUMNS and not layout.header
    return Fit.REMOTE if is_wide else Fit.POSSIBLE
