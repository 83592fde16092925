"""Which columns of an edge list hold its nodes and weights, and whether it has a header."""

import re
from dataclasses import replace

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.layout import Layout, find_layout, is_run
from smoothsdp.formats.tables.sheet import Row
from smoothsdp.formats.text.notation import is_number

# A date, or a Unix time from 1980 to 2033 in seconds or in any thousandth part of them.
_TIME = re.compile(r"(19|20)\d\d(-\d\d-\d\d.*|[01]\d[0-3]\d)|([3-9]|1\d)\d{8}(\d{3}){0,3}(\.\d+)?")


def ends_of(layout: Layout) -> tuple[int, int]:
    options = layout.sheet.source.options
    found = (layout.header and headings.find_ends(layout.header)) or _first_two_nodes(layout)
    first, second = (
        _named_column(layout, heading, option) if heading else column
        for heading, option, column in zip(
            (options.source, options.target), ("source", "target"), found, strict=True
        )
    )
    if first == second:
        raise InvalidProblem("file_options.source and target are one column; name both")
    return first, second


def _first_two_nodes(layout: Layout) -> list[int]:
    """The first two columns that are not known to be something else."""
    columns, sheet = layout.used, layout.sheet
    weight = headings.find_weight(layout.header, []) if layout.header else None
    if weight is not None and (len(columns) > 2 or len(layout.heading(weight)) > 1):
        columns = [k for k in columns if k != weight]
    if len(columns) > 2 and _begins_with_times(layout, columns):
        sheet.source.warn(
            "columns_ignored", f"column {columns[0] + 1} looks like times, and is no node"
        )
        columns = columns[1:]
    elif len(columns) > 2 and _counts_rows(layout, columns):
        columns = columns[1:]
    elif len(columns) > 2 and not layout.header and _is_connective(layout, columns):
        columns = [columns[0], *columns[2:]]
    if len(columns) < 2 and layout.header and weight is not None:
        raise InvalidProblem(
            f"an edge needs two columns of nodes, source and target, but the header "
            f"{quoted(layout.header.cells)} has only one; add the missing column"
        )
    if len(columns) < 2:
        where, text = sheet.at(layout.sample[0]), quoted(layout.sample[0].cells[-1])
        raise InvalidProblem(f"an edge needs two nodes, but {where} is just {text}")
    return columns[:2]


def holds_times(layout: Layout, column: int) -> bool:
    heading = layout.heading(column)
    return (
        headings.is_time(heading)
        if len(heading) > 1
        else all(map(_TIME.fullmatch, layout.column(column)))
    )


def _begins_with_times(layout: Layout, columns: list[int]) -> bool:
    """Long ids look like times too, so the next two columns must be seen to share nodes."""
    share_nodes = set(layout.column(columns[1])) & set(layout.column(columns[2]))
    return (
        holds_times(layout, columns[0])
        and not holds_times(layout, columns[1])
        and bool(share_nodes)
    )


def _counts_rows(layout: Layout, columns: list[int]) -> bool:
    """Whether the first of these columns only numbers the rows, as pandas and R add one."""
    first, is_counted = columns[0], is_run(layout.column(columns[0]))
    if first in layout.numeric and columns[1] in layout.textual and len(layout.textual) > 1:
        return True
    if layout.header:
        return is_counted and headings.is_index(layout.heading(first))
    is_csv = layout.sheet.separator == "," and not layout.textual
    return is_counted and is_csv and len(columns) > 3 and len(layout.sample) > 2


def _named_column(layout: Layout, heading: str, option: str) -> int:
    column = headings.find_column(layout.header, heading)
    if column is None and heading.isdecimal() and 0 < float(heading) <= layout.width:
        return int(heading) - 1
    if column is None:
        has = f"they are {quoted(layout.header.cells)}" if layout.header else "there is no header"
        raise InvalidProblem(f"file_options.{option}: no column is {quoted(heading)}; {has}")
    return column


def weight_column(layout: Layout, ends: list[int]) -> int | None:
    source = layout.sheet.source
    if (chosen := source.options.weight) is not None:
        if (column := None if chosen is False else _named_column(layout, chosen, "weight")) in ends:
            raise InvalidProblem(f"the column of the weights, {quoted(chosen)}, holds nodes")
        return column
    if layout.header and (named := headings.find_weight(layout.header, ends)) is not None:
        return named
    others = [k for k in layout.numeric if k not in ends and not _is_row_index(layout, k, ends)]
    others = [k for k in others if k > min(ends) or not holds_times(layout, k)]
    remedy = "set file_options.weight to the heading of the weights, or to false"
    if layout.header and any(map(layout.heading, others)):
        has_others = bool(others)
        others = [k for k in others if headings.may_be_weight(layout.heading(k))]
        if len(others) > 1:
            names = quoted([layout.heading(k) for k in others])
            raise InvalidProblem(f"any of the columns {names} may hold the weights; {remedy}")
        if others:
            taken = f"the column {quoted(layout.heading(others[0]))} was taken as the weights"
            source.warn("weights_assumed", f"{taken}; if that is wrong, {remedy}")
        elif has_others:
            source.warn("weights_assumed", f"every weight is 1; if that is wrong, {remedy}")
    elif len(others) > 1:
        source.warn(
            "weights_assumed",
            f"column {others[0] + 1} was taken as the weights, and the later ones were ignored",
        )
    return others[0] if others else None


def _is_row_index(layout: Layout, column: int, ends: list[int]) -> bool:
    """As pandas and R write one, before the other columns."""
    if column > min(ends):
        return False
    return (
        headings.is_index(layout.heading(column))
        if layout.header
        else is_run(layout.column(column))
    )


def _is_connective(layout: Layout, columns: list[int]) -> bool:
    """Whether the second column links the other two, as in `a -> b` or Cytoscape's `a pp b`."""
    first, middle, last = (set(layout.column(k)) for k in columns[:3])
    if any(map(is_number, middle)):
        return False
    is_sign = not any(letter.isalnum() for cell in middle for letter in cell)
    return is_sign or (bool(first & last) and not middle & (first | last))


def settle_header(layout: Layout) -> Layout:
    """A header of words shows in what it says, and in naming no node."""
    sheet, header = layout.sheet, layout.header
    if header and header in layout.above:
        if not _is_edge(layout, header):
            return layout
        start = sheet.head.index(header)
        return replace(layout, header=None, above=sheet.head[:start], sample=sheet.head[start:])
    if header or layout.numeric or len(layout.sample) < 2 or len(layout.textual) < 2:
        return layout
    first, columns = layout.sample[0], list(ends_of(layout))
    cells = [first.cell(k) for k in columns]
    if _recurring(layout, first, cells):
        return layout
    if headings.may_name_two_nodes(*cells) and not _is_like(first, layout.sample[1], columns):
        sheet.source.warn(
            "header_assumed",
            f"{sheet.at(first)}, {quoted(cells)}, was taken as a header; if it is an edge, set "
            "file_options.header to false",
        )
        return find_layout(sheet, True)
    raise InvalidProblem(
        f"{sheet.at(first)}, {quoted(cells)}, may be a header or an edge, since neither name "
        "comes again; set file_options.header to true or false"
    )


def _is_edge(layout: Layout, header: Row) -> bool:
    """Whether a row that was taken for a header names nodes, and has no heading that is known."""
    is_known = layout.declares_ends or headings.find_weight(header, []) is not None
    if is_known and len(header.cells) > 2:
        return False
    if header.cells[:1] == [""] or is_run(header.cells):  # As pandas writes one.
        return False
    needed = 2 if any(map(headings.may_be_weight, header.cells[2:])) else 1
    return _recurring(layout, header, header.cells) >= needed


def _recurring(layout: Layout, first: Row, names: list[str]) -> int:
    """How many of these cells of the row come again as nodes."""
    cells, columns = set(filter(layout.sheet.has_twice, filter(None, names))), ends_of(layout)
    missing, later = set(cells), (row for row in layout.sheet.rows() if row.number > first.number)
    while missing and (row := next(later, None)):
        missing -= set(map(row.cell, columns)) if row.cells != first.cells else set()
    return len(cells - missing)


def _is_like(row: Row, other: Row, columns: list[int]) -> bool:
    return all(re.sub(r"\d", "", row.cell(k)) == re.sub(r"\d", "", other.cell(k)) for k in columns)
