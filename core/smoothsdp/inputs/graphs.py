"""Undirected weighted graphs, from an edge list, an adjacency matrix or a file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer

from smoothsdp.arrays import Array, Sparse
from smoothsdp.errors import InvalidProblem
from smoothsdp.foreign import edges_of, is_networkx
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.graphs.json_graphs import is_request_form
from smoothsdp.formats.hints import Duplicates
from smoothsdp.formats.text.names import odd_names
from smoothsdp.inputs import assembly, schemas
from smoothsdp.inputs.dense import describe, is_sequence, to_array
from smoothsdp.inputs.matrices import as_request, read_listing
from smoothsdp.inputs.nodes import number_nodes, read_nodes, to_ids
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys, read_by
from smoothsdp.inputs.symmetry import check_scale


@dataclass(frozen=True)
class WeightedGraph:
    adjacency: Sparse
    """Symmetric. Its diagonal holds the weights of the loops, where those are kept."""
    nodes: Array
    """The input's own id for each row."""


def read_graph(value: Any, field: FieldReading, *, keeps_loops: bool = False) -> WeightedGraph:
    (rule, is_weighted), is_multigraph = assembly.options_for(field, value), False
    if is_networkx(value):
        value, is_multigraph = edges_of(value), value.is_multigraph()
    value, nodes = field.open(value if is_request_form(value) else _as_json(value), "graph"), None
    if isinstance(value, Mapping) and "adjacency" in value:
        expect_keys(value, "a graph", ["adjacency", "nodes"], [])
        value, nodes = value["adjacency"], read_nodes(value["nodes"])
    if isinstance(value, Mapping) and value.keys() & {"edges", "nodes"}:
        entries, nodes = _read_edges(value)
        entries = replace(entries, is_multigraph=is_multigraph)
        if nodes.dtype == object and (oddity := odd_names(list(map(str, nodes)))):
            field.warn("odd_names", oddity)
        field.reading.limits.check_shape(entries.shape)
        field.reading.limits.check_nonzeros(len(entries.data))
    else:
        entries = _as_entries(read_listing(value, field, "graph" if nodes is None else "square"))
        nodes = entries.nodes if nodes is None else nodes
    n = entries.shape[0]
    if nodes is None:
        nodes = np.arange(entries.first_index, entries.first_index + n)
    if len(nodes) != n:
        raise InvalidProblem(f'"nodes" has {len(nodes)} ids, but the matrix has {n} rows')
    if not is_weighted:
        assembly.check_values(entries)
        entries = replace(entries, data=((entries.data != 0) | entries.is_edge_list) * 1.0)
    adjacency = _undirected(entries, nodes, field, keeps_loops, rule)
    check_scale(adjacency)
    return WeightedGraph(adjacency, nodes)


def _as_json(value: Any) -> bytes:
    """Another program's form of a graph is read as its file would be."""
    try:
        return json.dumps(value, default=lambda item: item.tolist()).encode()
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise InvalidProblem(f"expected a graph, but got {describe(value)}") from None


def _read_edges(value: Mapping[Any, Any]) -> tuple[Entries, Array]:
    expect_keys(value, "a graph", ["edges"], ["nodes"])
    edges = value["edges"]
    if not is_sequence(edges):
        raise InvalidProblem(f'"edges" must be a list, not {describe(edges)}')
    edges = edges.tolist() if isinstance(edges, np.ndarray) else edges
    for k, edge in enumerate(edges):
        if not (type(edge) is list or is_sequence(edge)) or not 2 <= len(edge) <= 3:
            raise InvalidProblem(
                f"edges[{k}] is {describe(edge)}, but an edge is [u, v] or [u, v, weight]"
            )
    ends = to_ids([end for edge in edges for end in edge[:2]], "edges[{}]", 2)
    weights = to_array(
        [edge[2] if len(edge) > 2 else 1 for edge in edges], 1, "the weight of edges"
    )
    listed = None if value.get("nodes") is None else read_nodes(value["nodes"])
    nodes, rows = number_nodes(ends, listed, "edges[{}]")
    if len(nodes) == 0:
        raise InvalidProblem('it is empty; give at least one edge, or list the "nodes"')
    shape = (len(nodes), len(nodes))
    return Entries(shape, rows[::2], rows[1::2], weights, "symmetric", 0, True, _at_edge), nodes


def _at_edge(k: int) -> str:
    return f"edges[{k}]"


def _as_entries(listing: Entries | Table) -> Entries:
    shape = listing.shape if isinstance(listing, Entries) else listing.values.shape
    if shape[0] != shape[1]:
        raise InvalidProblem(
            f"an adjacency matrix must be square, but this is {shape[0]}×{shape[1]}; "
            'send a list of edges as {"edges": [[u, v, weight], …]}'
        )
    if isinstance(listing, Entries):
        return listing
    (row, col), first = np.nonzero(listing.values), listing.first_index
    return Entries(
        (shape[0], shape[1]), row, col, listing.values[row, col], first_index=first,
        locate=lambda k: f"row {row[k] + first}", nodes=listing.names,
    )  # fmt: skip


def _undirected(
    entries: Entries, nodes: Array, field: FieldReading, keeps_loops: bool, rule: Duplicates | None
) -> Sparse:
    """Each pair of nodes once. A general matrix is expected to list every edge both ways."""
    assembly.check_values(entries)
    if entries.data.imag.any() or entries.symmetry == "skew-symmetric":
        what = "skew-symmetric" if entries.symmetry == "skew-symmetric" else "complex"
        raise InvalidProblem(f"the matrix is {what}, but a graph needs real symmetric weights")
    entries = replace(entries, data=entries.data.real)
    if not keeps_loops and (loops := entries.row == entries.col).any():
        k = int(loops.argmax())
        field.warn(
            "self_loops_dropped",
            f"{loops.sum()} self-loop(s) were dropped; the first is at node "
            f"{nodes[entries.row[k]]!s:.40}, {entries.locate(k)}",
        )
        entries = assembly.select(entries, np.flatnonzero(~loops))
    if not entries.is_edge_list:
        entries = assembly.add_repeats(entries, field)
        if not entries.data.all():
            entries = assembly.select(entries, np.flatnonzero(entries.data))
    remedy = ", or set file_options.duplicates to sum, mean or max"
    if entries.is_edge_list and entries.symmetry == "general":  # It lists each edge at both ends.
        entries, repeats = assembly.keep_once(entries, nodes)
        remedy = ""
        if repeats:
            field.warn("duplicates_merged", repeats)
    else:
        entries = assembly.combine_repeats(entries, rule, field)
    is_general = entries.symmetry == "general"
    edges, repeats = assembly.keep_once(replace(entries, symmetry="symmetric"), nodes, remedy)
    if repeats and not is_general:
        field.warn("duplicates_merged", repeats)
    both_ways = len(edges.data) + np.count_nonzero(edges.row != edges.col)
    if is_general and (one_way := both_ways - len(entries.data)):
        field.warn(
            "directed_edges",
            f"the matrix is not symmetric: {one_way} entries have no mirror image, and each was "
            "taken as one undirected edge of that weight",
        )
    return assembly.to_sparse(edges)


GRAPH_AS_REQUEST = PlainSerializer(
    lambda graph: {"adjacency": as_request(graph.adjacency), "nodes": graph.nodes}
)
Graph = Annotated[WeightedGraph, read_by(read_graph, schemas.Graph), GRAPH_AS_REQUEST, TAKES_FILE]
