"""A matrix written out in full, with or without a header row and a column of labels."""

from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Table
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.body import read_body
from smoothsdp.formats.tables.layout import Layout, is_run
from smoothsdp.formats.text.names import as_ids

SQUARE = ("graph", "square", "qubo")


def read_table(layout: Layout) -> Table:
    source = layout.sheet.source
    if layout.declares_ends and all(
        row.number != layout.header.number for row in layout.above if layout.header
    ):
        layout = replace(layout, header=None)  # A comment that names edges is no matrix's header.
    label = label_column(layout)
    columns = [k for k in layout.numeric if k != label]
    if not columns:
        first = layout.sample[0]
        raise InvalidProblem(
            f"the file's format is not recognised: {layout.sheet.at(first)} is "
            f"{quoted(' '.join(first.cells))}, and no column holds numbers"
        )
    unused = [k for k in layout.textual if k != label]
    if len(columns) > 1 and headings.is_total(layout.heading(columns[-1])):
        unused.append(columns.pop())
    # A heading without any value under it is a column that is missing, not one to leave out.
    empty = set(range(columns[0], columns[-1])) - {*layout.numeric, *layout.textual}
    columns = sorted([*columns, *filter(layout.heading, empty)])
    if any(columns[0] < k < columns[-1] and not layout.heading(k) for k in unused):
        columns = sorted([*columns, *(k for k in unused if columns[0] < k < columns[-1])])
    called = {k: f"value in column {k + 1}" for k in columns}
    body = read_body(layout, [] if label is None else [label], called)
    values, labels = body.numbers, None
    if label is not None:
        cells = body.names[0].tolist()
        labels = as_ids([cell if type(cell) is str else cell.decode() for cell in cells], source)
    heads = as_ids([layout.heading(k) for k in columns], source) if layout.header else None
    if labels is not None and labels.dtype != object and not layout.heading(label or 0):
        if not _counts(labels):
            _warn(source, "first row and column of numbers, whose corner is empty,")
    table = _without_numbering(Table(values, names=labels), heads, layout)
    if source.wanted in SQUARE and heads is not None and table.values.shape[1] == len(heads):
        table, kept = _matched(table, heads, source)
        unused += [k for at, k in enumerate(columns) if at not in kept]
    if unused:
        names = quoted([layout.heading(k) or k + 1 for k in sorted(unused)])
        source.warn("columns_ignored", f"the column(s) {names} are no part of the matrix")
    if source.wanted in SQUARE and (shape := table.values.shape)[0] != shape[1]:
        raise InvalidProblem(f"the matrix must be square, but this is {shape[0]}×{shape[1]}")
    is_merged = source.wanted == "graph" and source.options.duplicates in (None, "merge")
    if is_merged and source.options.weight is not False and (pair := unequal_mirrors(table.values)):
        raise InvalidProblem(
            f"unequal weights for one pair: the entries {pair} and {pair[::-1]}, counted from 0, "
            "differ; make them equal, or set file_options.duplicates to sum, mean or max"
        )
    if source.wanted not in SQUARE or not _are_distinct(table.names):
        return replace(table, names=None)
    return table


def unequal_mirrors(matrix: Array) -> tuple[int, ...] | None:
    """The first entry that contradicts its mirror image. A zero does not: it is no edge."""
    differs = ~np.isclose(matrix, matrix.T, 1e-12, 0) & (matrix != 0) & (matrix.T != 0)
    return tuple(np.argwhere(differs)[0].tolist()) if differs.any() else None


def label_column(layout: Layout) -> int | None:
    if layout.textual:
        heads = set(layout.header.cells if layout.header else [])
        return max(layout.textual, key=lambda k: len(heads & set(layout.column(k))))
    if not layout.header or len(layout.numeric) < 2:
        return None
    heads = set(layout.header.cells)
    for k in (layout.numeric[0], layout.numeric[-1]):
        cells, heading = layout.column(k), layout.heading(k)
        is_unnamed = not heading and len(heads - {""}) == len(layout.numeric) - 1
        is_key = (heading and headings.is_index(heading)) or is_unnamed or set(cells) <= heads
        if is_key and len(set(cells)) == len(cells):
            return k
    return None


def _are_distinct(names: Array | None) -> bool:
    return names is not None and len(set(names.tolist()) - {""}) == len(names)


def _counts(values: Array) -> bool:
    return len(values) > 1 and is_run([f"{value.real:.17g}" for value in values[:200]])


def _without_numbering(table: Table, heads: Array | None, layout: Layout) -> Table:
    """A first row or column that only numbers the others shows in the shape that is wanted."""
    source, (top, *below) = layout.sheet.source, layout.sample
    # pandas heads a series of floats with 0.
    has_bare_zero = (
        top.cells == ["0"]
        and len(below) > 1
        and all("." in row.cells[0] for row in below)
        and any(row.cells[0].endswith(".0") for row in below)
    )
    values, names = table.values, table.names
    rows, columns = values.shape
    may_have_header = heads is None and source.options.header is None
    if source.wanted in SQUARE:
        is_named = names is not None and np.array_equal(names[1:], values[0].astype(object))
        is_named |= names is not None and names[1:].tolist() == [f"{x:g}" for x in values[0]]
        if may_have_header and rows == columns + 1 and (is_named or _counts(values[0])):
            _warn(source, "first row")
            ids = values[0].real.astype(np.int64)
            return Table(values[1:], names=ids if names is None else names[1:])
        if names is None and columns == rows + 1 and _counts(values[:, 0]):
            _warn(source, "first column")
            return Table(values[:, 1:], names=values[:, 0].real.astype(np.int64))
    elif source.wanted == "vector":
        if names is None and columns == 2 < rows and _counts(values[:, 0]):
            _warn(source, "first column")
            return Table(values[:, 1:])
        if may_have_header and has_bare_zero:
            _warn(source, "first row")
            return Table(values[1:])
    elif may_have_header and rows > 2 and columns > 1 and _counts(values[0]) and not values[0, 0]:
        if (values[1:] != np.rint(values[1:])).mean() > 0.5:
            _warn(source, "first row")
            return Table(values[1:])
        source.warn(
            "header_assumed",
            "the first row counts 0, 1, …, and was taken as data; if it is a header, set "
            "file_options.header to true",
        )
    return table


def _warn(source: Source, what: str) -> None:
    source.warn("header_assumed", f"the {what} was taken as labels, and not as part of the matrix")


def _matched(table: Table, heads: Array, source: Source) -> tuple[Table, set[int]]:
    """With the columns in the order of the rows that they name; and which columns those are."""
    everything = set(range(len(heads)))
    if table.names is None:
        return replace(table, names=heads if len(heads) == len(table.values) else None), everything
    place = {str(head): k for k, head in enumerate(heads.tolist())}
    order = [place.get(str(name), -1) for name in table.names.tolist()]
    if min(order) >= 0 and len(set(order)) == len(order) and len(place) == len(heads):
        extra = sorted(everything - set(order))
        if extra and (len(extra) > 1 or 0 < extra[0] < len(heads) - 1 or _is_cut_short(table)):
            raise InvalidProblem(
                f"the column {quoted(heads.tolist()[extra[0]])} has no row of that name; "
                "the file may have been cut short"
            )
        return replace(table, values=table.values[:, order]), set(order)
    if table.names.dtype != object and heads.dtype == object and _counts(table.names):
        # The rows are only numbered, so the names are those of the columns.
        return replace(table, names=heads if len(heads) == len(order) else None), everything
    if len(order) == len(heads) and max(order) >= 0 and table.names.dtype == heads.dtype == object:
        if any(at not in (k, -1) for k, at in enumerate(order)):
            name = quoted(table.names[order.index(min(order))])
            raise InvalidProblem(f"the row {name} has no one column of that name; correct it")
        source.warn("odd_names", "some rows are not named as their columns; the order was kept")
    return table, everything


def _is_cut_short(table: Table) -> bool:
    """Whether a last column without a row is like the others, and so has lost its row."""
    values = table.values
    return bool(
        values[:, :-1].min() <= values[:, -1].min() <= values[:, -1].max() <= values[:, :-1].max()
    )
