"""A row for each edge: two nodes, perhaps a weight, and any further columns."""

import re
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.body import read_body
from smoothsdp.formats.tables.delimited import Delimited
from smoothsdp.formats.tables.layout import Layout, find_layout, is_run
from smoothsdp.formats.tables.sheet import Row
from smoothsdp.formats.text.names import number_names, odd_names
from smoothsdp.formats.text.notation import is_number

_KONECT = re.compile(r"\s*%\s*(bip|a?sym)\b *(positive|multi)?", re.IGNORECASE)
# Unix times from 1980 to 2100, in seconds, milliseconds or microseconds.
_TIMES = [(3e8 * unit, 4.1e9 * unit) for unit in (1, 1e3, 1e6)]
_FEWEST_TIMES = 5


def read_edges(layout: Layout) -> Entries:
    """The adjacency matrix, with the names of its rows."""
    if (source := layout.sheet.source).wanted != "graph":
        source.warn("read_as_graph", "this is an edge list, and the matrix is its adjacency matrix")
    return _read(layout)


def _read(layout: Layout) -> Entries:
    source = layout.sheet.source
    if source.options.header is None:
        layout = _settle_header(layout)
    first, second = _ends(layout)
    weight = _weight(layout, [first, second])
    body = read_body(layout, [first, second], {} if weight is None else {weight: "weight"})
    nodes, rows = number_names(np.stack(body.names, axis=1).reshape(-1), source)
    source.limits.check_shape((len(nodes),))
    _check_above(layout, nodes, first, second)
    _check_columns(layout, first, second, weight)
    _check_names(nodes, layout)
    data = np.ones(len(rows) // 2) if weight is None else body.numbers[:, 0].copy()
    if weight is not None and source.options.weight is None and not layout.heading(weight):
        data = _unless_times(data, weight, source)
    konect = _KONECT.match(source.text) if isinstance(layout.sheet, Delimited) else None
    if konect and konect[1].lower() == "bip":
        source.warn("bipartite", "each column counts its own nodes, now called L… and R…")
        sides = np.array([[f"L{node}", f"R{node}"] for node in nodes], object)
        nodes, rows = number_names(sides[rows, np.arange(len(rows)) % 2], source)
    return Entries(
        (len(nodes),) * 2, rows[::2], rows[1::2], data, "symmetric", 0, True, body.locate, nodes,
        is_multigraph=bool(konect and konect[2]),
    )  # fmt: skip


def read_triplets(layout: Layout) -> Entries:
    """Rows `i j value`, each of which is one entry of a square matrix."""
    source, edges = layout.sheet.source, _read(layout)
    assert edges.nodes is not None
    entries = replace(edges, symmetry="general", is_edge_list=False)
    if edges.nodes.dtype == object or edges.nodes[0] < 0:
        return entries
    first = int(edges.nodes[0] > 0)
    n, index = int(edges.nodes[-1]) + 1 - first, edges.nodes - first
    source.limits.check_shape((n,))
    if first:
        source.warn("index_base_assumed", "no index is 0, so the rows are counted from 1")
    row, col = index[edges.row], index[edges.col]
    return replace(entries, shape=(n, n), row=row, col=col, first_index=first, nodes=None)


def _ends(layout: Layout) -> tuple[int, int]:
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
    if len(columns) > 2 and _counts_rows(layout, columns):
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


def _weight(layout: Layout, ends: list[int]) -> int | None:
    source = layout.sheet.source
    if (chosen := source.options.weight) is not None:
        if (column := None if chosen is False else _named_column(layout, chosen, "weight")) in ends:
            raise InvalidProblem(f"the column of the weights, {quoted(chosen)}, holds nodes")
        return column
    if layout.header and (named := headings.find_weight(layout.header, ends)) is not None:
        return named
    others = [k for k in layout.numeric if k not in ends and not _is_row_index(layout, k, ends)]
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


def _unless_times(values: Array, column: int, source: Source) -> Array:
    """SNAP's temporal graphs have the time of each edge where others have its weight."""
    low, high = values.real.min(), values.real.max()
    if low == high or not any(a < low and high < b for a, b in _TIMES) or (values.real % 1).any():
        return values
    said = f"column {column + 1} looks like times"
    if len(values) >= _FEWEST_TIMES and (np.diff(values) >= 0).all():
        remedy = f'if it holds the weights, set file_options.weight to "{column + 1}"'
        source.warn("weights_assumed", f"{said} in order, so every weight is 1; {remedy}")
        return np.ones(len(values))
    remedy = "if it holds no weights, set file_options.weight to false"
    source.warn("weights_assumed", f"{said}, but was taken as the weights; {remedy}")
    return values


def _settle_header(layout: Layout) -> Layout:
    """A header of words shows in what it says, and in naming no node."""
    sheet, header = layout.sheet, layout.header
    if header and header in layout.above:
        if not _is_edge(layout, header):
            return layout
        start = sheet.head.index(header)
        return replace(layout, header=None, above=sheet.head[:start], sample=sheet.head[start:])
    if header or layout.numeric or len(layout.sample) < 2 or len(layout.textual) < 2:
        return layout
    first, columns = layout.sample[0], list(_ends(layout))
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
    cells, columns = set(filter(layout.sheet.has_twice, filter(None, names))), _ends(layout)
    missing, later = set(cells), (row for row in layout.sheet.rows() if row.number > first.number)
    while missing and (row := next(later, None)):
        missing -= set(map(row.cell, columns)) if row.cells != first.cells else set()
    return len(cells - missing)


def _is_like(row: Row, other: Row, columns: list[int]) -> bool:
    return all(re.sub(r"\d", "", row.cell(k)) == re.sub(r"\d", "", other.cell(k)) for k in columns)


def _check_above(layout: Layout, nodes: Array, first: int, second: int) -> None:
    """An edge with a fault must not pass for a title, nor for the header below the real one."""
    rows = [row for row in layout.above if row.cell(first) and row.cell(second)]
    if len(rows) > 1 or (rows and rows[0] != layout.header):
        known = set(map(str, nodes.tolist()))
        for row in rows[rows[0] == layout.header :]:
            if {row.cell(first), row.cell(second)} & known and not headings.find_ends(row):
                if row is not layout.header or len(rows[0].cells) == len(row.cells):
                    raise InvalidProblem(
                        f"{layout.sheet.at(row)}, {quoted(row.cells)}, names a node, but is no "
                        "edge like those below it; correct it, or remove it"
                    )


def _check_columns(layout: Layout, first: int, second: int, weight: int | None) -> None:
    """Unless a header names the ends, only their look says that these columns are the nodes."""
    sheet, row, warn = layout.sheet, layout.sample[0], layout.sheet.source.warn
    if layout.header:
        names = [layout.heading(first), layout.heading(second)]
        is_chosen = (
            layout.declares_ends or sheet.source.options.source or sheet.source.options.target
        )
        if not is_chosen and sum(map(headings.is_an_end, names)) == 1:
            remedy = "if the other end's column is missing, add it"
            warn("header_assumed", f"the columns {quoted(names)} were taken as the nodes; {remedy}")
        return
    if unused := sorted(set(layout.textual) - {first, second, weight}):
        if len(layout.sample) == 1 and weight is None:
            raise InvalidProblem(f"{sheet.at(row)} is a header without rows")
        ends = {*layout.column(first), *layout.column(second)}
        if (cells := set(layout.column(unused[0])) - {""}) and 2 * len(cells & ends) >= len(cells):
            raise InvalidProblem(
                f"column {unused[0] + 1} names nodes too, but an edge has only two"
            )
        warn("columns_ignored", f"the text in column {unused[0] + 1} plays no part")
    if not layout.textual and layout.used[0] not in (first, second, weight):
        warn("columns_ignored", "the first column counts the rows, and was taken as an index")
    if all(re.fullmatch(r"[(\[{][^)\]}]*", cell) for cell in layout.column(first)):
        raise InvalidProblem(f"{sheet.at(row)}, {quoted(row.cells)}, is split inside its brackets")
    if first in layout.textual and second in layout.numeric:
        if all(re.search(r".[-–>].|^\(.+,.+\)$", cell) for cell in layout.column(first)):
            raise InvalidProblem(
                f"{sheet.at(row)}, {quoted(row.cells)}, seems to have two nodes in one word; write "
                "each edge as 'node,node,weight', or add the header source,target if it has not"
            )
        warn("odd_names", "the first column has words and the second numbers; both are nodes")
    elif row.cells == ["0", "1", "2"]:
        remedy = "if it is pandas' header, set file_options.header to true"
        warn("header_assumed", f"{sheet.at(row)} was taken as an edge; {remedy}")


def _check_names(nodes: Array, layout: Layout) -> None:
    """Ids that are fractions show a table of another kind."""
    if nodes.dtype != object:
        return
    if (nodes == "").any():
        raise InvalidProblem("the name of a node is nothing but unusual blanks; fill it in")
    some = nodes[:200].tolist()
    fractions = [name for name in some if is_number(name) and not name.isalnum()]
    if fractions and not layout.declares_ends and all(map(is_number, some)):
        raise InvalidProblem(
            f"the table is neither a square matrix nor an edge list, since {quoted(fractions[0])} "
            "is no node; if it is one, add the header source,target"
        )
    if oddity := odd_names(nodes.tolist()):
        layout.sheet.source.warn("odd_names", oddity)
