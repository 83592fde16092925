"""A row for each edge: two nodes, perhaps a weight, and any further columns."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.body import read_body
from smoothsdp.formats.tables.layout import Layout, find_layout, is_run
from smoothsdp.formats.tables.sheet import Row
from smoothsdp.formats.text.names import number_names
from smoothsdp.formats.text.notation import is_number

_KONECT_BIPARTITE = re.compile(r"\s*%\s*bip\b", re.IGNORECASE)


def read_edges(layout: Layout) -> Entries:
    """The adjacency matrix, with the names of its rows."""
    source = layout.sheet.source
    if source.options.header is None:
        layout = _settle_header(layout)
    first, second = _ends(layout)
    weight = _weight(layout, [first, second])
    body = read_body(layout, [first, second], {} if weight is None else {weight: "weight"})
    nodes, rows = number_names(np.stack(body.names, axis=1).reshape(-1), source)
    source.limits.check_shape((len(nodes),))
    if nodes.dtype == object and (nodes == "").any():
        raise InvalidProblem("the name of a node is nothing but unusual blanks; fill it in")
    if _is_header_an_edge(layout, nodes, weight):
        source.warnings.pop("lines_skipped", None)
        return read_edges(_as_data(layout))
    _check_above(layout, nodes, first, second)
    if not layout.header and (unused := sorted(set(layout.textual) - {first, second, weight})):
        if len(layout.sample) == 1 and weight is None:
            raise InvalidProblem(f"{layout.sheet.at(layout.sample[0])} is a header without rows")
        source.warn("columns_ignored", f"the text in column {unused[0] + 1} plays no part")
    _check_names(nodes, layout)
    _check_ends(layout, first, second)
    row, col = rows[::2], rows[1::2]
    if layout.sheet.unit == "line" and _KONECT_BIPARTITE.match(source.text):
        source.warn("bipartite", "each column counts its own nodes, now called L… and R…")
        sides = [np.array([side + str(node) for node in nodes], object) for side in "LR"]
        nodes, rows = number_names(np.stack([sides[0][row], sides[1][col]], 1).ravel(), source)
        row, col = rows[::2], rows[1::2]
    data = np.ones(len(row)) if weight is None else body.numbers[:, 0].copy()
    return Entries((len(nodes),) * 2, row, col, data, "symmetric", 0, True, body.locate, nodes)


def read_triplets(layout: Layout) -> Entries:
    """Rows `i j value`, each of which is one entry of a square matrix."""
    source, edges = layout.sheet.source, read_edges(layout)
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


def _as_data(layout: Layout) -> Layout:
    assert layout.header is not None
    source = layout.sheet.source
    source.options = source.options.model_copy(update={"header": False})
    sample = [row for row in layout.sheet.head if row.number >= layout.header.number]
    above = [row for row in layout.above if row.number < layout.header.number]
    return replace(layout, header=None, above=above, sample=sample)


def _ends(layout: Layout) -> tuple[int, int]:
    options = layout.sheet.source.options
    ends = headings.find_ends(layout.header) if layout.header else None
    if not ends:
        columns = sorted(layout.numeric + layout.textual)
        if len(columns) < 2:
            where, text = layout.sheet.at(layout.sample[0]), quoted(layout.sample[0].cells[-1])
            raise InvalidProblem(f"an edge needs two nodes, but {where} is just {text}")
        if layout.header and len(columns) > 2:
            weight = headings.find_weight(layout.header, [])
            is_counted = is_run(layout.column(columns[0]))
            if (
                is_counted
                and headings.is_index(layout.heading(columns[0]))
                and columns[2] != weight
            ):
                del columns[0]
            columns = [k for k in columns if k != weight]
        if not layout.header and len(columns) > 2 and _is_connective(layout, columns):
            del columns[1]
        elif (
            not layout.header
            and len(columns) > 3
            and layout.sheet.separator == ","
            and not layout.textual
        ):
            if len(layout.sample) > 2 and is_run(layout.column(columns[0])):
                layout.sheet.source.warn(
                    "columns_ignored", "the first column counts the rows, and was taken as an index"
                )
                del columns[0]
        elif len(layout.textual) > 1 and set(columns[:2]) & set(layout.numeric) == {columns[0]}:
            columns = layout.textual  # Names follow a number, which is no node.
        ends = columns[0], columns[1]
    named = [
        _named_column(layout, heading, option) if heading else found
        for heading, option, found in zip(
            (options.source, options.target), ("source", "target"), ends, strict=True
        )
    ]
    if named[0] == named[1]:
        raise InvalidProblem("file_options.source and target are one column; name both")
    return named[0], named[1]


def _named_column(layout: Layout, heading: str, option: str) -> int:
    column = headings.find_column(layout.header, heading)
    if column is None:
        has = f"they are {quoted(layout.header.cells)}" if layout.header else "there is no header"
        raise InvalidProblem(f"file_options.{option}: no column is {quoted(heading)}; {has}")
    return column


def _weight(layout: Layout, ends: list[int]) -> int | None:
    source = layout.sheet.source
    if (chosen := source.options.weight) is not None:
        return None if chosen is False else _named_column(layout, chosen, "weight")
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


def _settle_header(layout: Layout) -> Layout:
    """Where all cells are words, a header shows only in what it says, and in naming no node."""
    if layout.header or layout.numeric or len(layout.sample) < 2:
        return layout
    sheet, first = layout.sheet, layout.sample[0]
    columns = list(_ends(layout)) if len(layout.textual) > 1 else []
    cells = [first.cell(k) for k in columns]
    later = (row for row in sheet.rows() if row.number > first.number)
    if len(cells) < 2 or any(row.cell(k) in cells for row in later for k in columns):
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


def _is_like(row: Row, other: Row, columns: list[int]) -> bool:
    return all(re.sub(r"\d", "", row.cell(k)) == re.sub(r"\d", "", other.cell(k)) for k in columns)


def _is_header_an_edge(layout: Layout, nodes: Array, weight: int | None) -> bool:
    """A row that was taken for a header, but names nodes and has no known heading."""
    header = layout.header
    if not header or header not in layout.above or layout.sheet.source.options.header is not None:
        return False
    if (ends := headings.find_ends(header)) and len(header.cells) > 2:
        return False
    known = set(nodes.tolist())
    if weight is not None and headings.may_be_weight(header.cell(weight)):
        is_heading = headings.find_weight(header, []) is not None
        return not is_heading and (set(header.cells[:2]) <= known)
    first, second = ends or _ends(layout)
    return bool({header.cell(first), header.cell(second)} & known)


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


def _check_ends(layout: Layout, first: int, second: int) -> None:
    """Other ways to write a graph split into cells too, which are no nodes."""
    if layout.header:
        return
    sheet, row, cells = layout.sheet, layout.sample[0], layout.column(first)
    is_joined = second in layout.numeric and first in layout.textual
    for is_so, what in [
        (all(cell[:1] in ("(", "[") and cell[-1] not in ")]" for cell in cells), "in brackets"),
        (all(cell.endswith(":") for cell in cells), "a list of neighbours"),
        (is_joined and all(re.search(r".[-–>].", cell) for cell in cells), "two nodes in one word"),
    ]:
        if is_so:
            raise InvalidProblem(
                f"{sheet.at(row)}, {quoted(row.cells)}, seems to be {what}; write each edge as "
                "'node,node,weight', or add the header source,target if these are the nodes"
            )
    if is_joined and all(map(is_number, layout.column(second))):
        sheet.source.warn(
            "odd_names",
            "the first column has words and the second numbers; both were taken as nodes",
        )
    elif row.cells == ["0", "1", "2"]:
        sheet.source.warn(
            "header_assumed",
            f"{sheet.at(row)} was taken as an edge; if it is pandas' header, set "
            "file_options.header to true",
        )


def _check_names(nodes: Array, layout: Layout) -> None:
    """Ids that are fractions show a table of another kind, and near twins show a slip."""
    if nodes.dtype != object:
        return
    source, names = layout.sheet.source, nodes.tolist()
    some = names[:200]
    is_declared = layout.header is not None and headings.find_ends(layout.header) is not None
    fractions = [name for name in some if is_number(name) and not name.isalnum()]
    if fractions and not is_declared and all(map(is_number, some)):
        raise InvalidProblem(
            f"the table is neither a square matrix nor an edge list, since {quoted(fractions[0])} "
            "is no node; if it is one, add the header source,target"
        )
    words = [name for name in names if not name.isdigit()] if any(map(str.isdigit, some)) else []
    if 0 < len(words) < len(names) / 4:
        source.warn("odd_names", f"most nodes are numbers, but {quoted(words[0])} is one too")
    elif (keys := _folded(names)) and len(set(keys)) < len(names):
        seen: dict[str, str] = {}
        k = next(k for k, key in enumerate(keys) if seen.setdefault(key, names[k]) != names[k])
        twins = f"{quoted(seen[keys[k]])} and {quoted(names[k])}"
        source.warn("odd_names", f"{twins} are spelt nearly alike, but count as two nodes")


def _folded(names: list[str]) -> list[str]:
    """Without case, width or a last full stop. Nothing, if that changes no name."""
    joined = "\n".join(names) + "\n"
    folded = unicodedata.normalize("NFKC", joined).casefold().replace(".\n", "\n")
    return [] if folded == joined else folded.split("\n")[:-1]
