"""A row for each edge: two nodes, perhaps a weight, and any further columns."""

import re
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.tables import headings
from smoothsdp.formats.tables.body import read_body
from smoothsdp.formats.tables.delimited import Delimited
from smoothsdp.formats.tables.edge_columns import ends_of, holds_times, settle_header, weight_column
from smoothsdp.formats.tables.layout import Layout, is_run
from smoothsdp.formats.text.names import number_names, odd_names
from smoothsdp.formats.text.notation import is_number

_KONECT = re.compile(r"\s*%\s*(bip|a?sym)\b *(positive|multi)?", re.IGNORECASE)
_FEWEST_TIMES = 5


def read_edges(layout: Layout) -> Entries:
    """The adjacency matrix, with the names of its rows."""
    if (source := layout.sheet.source).wanted != "graph":
        source.warn("read_as_graph", "this is an edge list, and the matrix is its adjacency matrix")
    return _read(layout)


def _read(layout: Layout) -> Entries:
    source = layout.sheet.source
    if source.options.header is None:
        layout = settle_header(layout)
    first, second = ends_of(layout)
    weight = weight_column(layout, [first, second])
    body = read_body(layout, [first, second], {} if weight is None else {weight: "weight"})
    nodes, rows = number_names(np.stack(body.names, axis=1).reshape(-1), source)
    source.limits.check_shape((len(nodes),))
    _check_above(layout, nodes, first, second)
    _check_columns(layout, first, second, weight)
    _check_names(nodes, layout)
    data = np.ones(len(rows) // 2) if weight is None else body.numbers[:, 0].copy()
    if weight is not None and source.options.weight is None and not layout.heading(weight):
        data = _unless_times(data, weight, layout)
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


def _unless_times(values: Array, column: int, layout: Layout) -> Array:
    """SNAP's temporal graphs have the time of each edge where others have its weight."""
    if not holds_times(layout, column) or (values == values[0]).all():
        return values
    source = layout.sheet.source
    said = f"column {column + 1} looks like times"
    if len(values) >= _FEWEST_TIMES and (np.diff(values) >= 0).all():
        remedy = f'if it holds the weights, set file_options.weight to "{column + 1}"'
        source.warn("weights_assumed", f"{said} in order, so every weight is 1; {remedy}")
        return np.ones(len(values))
    remedy = "if it holds no weights, set file_options.weight to false"
    source.warn("weights_assumed", f"{said}, but was taken as the weights; {remedy}")
    return values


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
    if (
        not layout.textual
        and layout.used[0] not in (first, second, weight)
        and is_run(layout.column(layout.used[0]))
    ):
        warn("columns_ignored", "the first column counts the rows, and was taken as an index")
    if all(re.fullmatch(r"[(\[{][^)\]}]*", cell) for cell in layout.column(first)):
        raise InvalidProblem(f"{sheet.at(row)}, {quoted(row.cells)}, is split inside its brackets")
    if first in layout.textual and second in layout.numeric:
        if all(re.search(r".[-–>].|^\(.+,.+\)$", cell) for cell in layout.column(first)):
            raise InvalidProblem(
                f"{sheet.at(row)}, {quoted(row.cells)}, seems to have two nodes in one word; write "
                "each edge as 'node,node,weight', or head the columns source and target"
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
