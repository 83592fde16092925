"""Graphs in the JSON of other programs: networkx, D3, Cytoscape, and dicts of neighbours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries
from smoothsdp.formats.graphs.attributes import flattened, weights_of
from smoothsdp.formats.graphs.neighbours import Neighbours, as_entries
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.names import as_ids

_REQUEST_FIELDS = {"shape", "row", "col", "data", "real", "imag", "sparse", "factor", "weights"}


def is_request_form(value: Any) -> bool:
    """Whether the value is meant as one of our own forms of a graph, even with a mistake in it."""
    if not isinstance(value, Mapping):
        return not (isinstance(value, list) and value and isinstance(value[0], Mapping))
    fields = {str(key).lower(): item for key, item in value.items()}
    if fields.keys() & {"links", "directed", "elements", "columns", "schema"}:
        return False
    edges = fields.get("edges")
    if isinstance(edges, list) and edges and isinstance(edges[0], Mapping):
        return False
    is_matrix = len(fields.keys() & _REQUEST_FIELDS) >= min(2, len(fields))
    return is_matrix or bool(fields.keys() & {"edges", "nodes", "adjacency", "file", "kind"})


def read(value: Mapping[str, Any], source: Source) -> Entries:
    if len(value) == 1 and isinstance(inner := value.get("graph"), Mapping):
        value = inner
    fields = {key.lower(): item for key, item in value.items()}
    try:
        if isinstance(elements := fields.get("elements"), Mapping):
            fields |= {key: [each["data"] for each in elements[key]] for key in ("nodes", "edges")}
            # networkx writes each id as text, and the node itself as its value.
            fields["nodes"] = [
                node["value"] if str(node.get("value")) == node["id"] else node
                for node in fields["nodes"]
            ]
        if fields.keys() & {"links", "edges", "directed"}:
            return _of_records(fields, source)
    except (KeyError, TypeError, AttributeError, IndexError):
        raise InvalidProblem(
            'a node-link graph has "nodes", each with an "id", and "links" or "edges", each with '
            'a "source" and a "target"'
        ) from None
    return _of_neighbours(value, source)


def _of_records(fields: dict[str, Any], source: Source) -> Entries:
    """`nodes` and `edges` are lists of objects. networkx may have `adjacency` in their place."""
    listed = [node["id"] if isinstance(node, Mapping) else node for node in fields.get("nodes", [])]
    if "adjacency" in fields:
        place = {node: k for k, node in enumerate(listed)}
        edges = [
            edge | {"source": node, "target": edge["id"]}
            for node, adjacent in zip(listed, fields["adjacency"], strict=False)
            for edge in adjacent
            if fields["directed"] or place[node] <= place[edge["id"]]
        ]
    else:
        edges = fields["links" if "links" in fields else "edges"]
    ends = [edge[end] for edge in edges for end in ("source", "target")]
    if listed and all(isinstance(node, str) for node in listed):  # D3 may give their positions.
        ends = [listed[end] if type(end) is int and end >= 0 else end for end in ends]
    listed = listed or list(dict.fromkeys(ends))
    place = {node: k for k, node in enumerate(listed)}
    if unknown := [end for end in ends if end not in place]:
        raise InvalidProblem(f'the node {quoted(unknown[0])} is not in "nodes"; add it there')
    is_text = any(isinstance(node, str) for node in listed)
    nodes = np.array(list(map(_name, listed)), object)
    nodes = nodes if is_text else as_ids(nodes.tolist(), source)
    if not listed or len(set(nodes.tolist())) < len(listed):
        raise InvalidProblem('"nodes" must list each node once')
    if fields.get("directed"):
        source.warn("directed_edges", "the graph is directed, and each arc was taken as an edge")
    rows = np.array([place[end] for end in ends], np.int32)
    weights, is_multigraph = (
        weights_of(list(map(flattened, edges)), source, _at_edge),
        bool(fields.get("multigraph")),
    )
    return Entries(
        (len(nodes),) * 2, rows[::2], rows[1::2], weights, "symmetric", 0, True, _at_edge, nodes,
        is_multigraph,
    )  # fmt: skip


def _at_edge(k: int) -> str:
    return f"edge {k}"


def _of_neighbours(value: Mapping[str, Any], source: Source) -> Entries:
    """Each node has a list of neighbours, or a dict of their weights or attributes."""
    lists, attributes = [], []
    for node, adjacent in value.items():
        if not isinstance(adjacent, list | Mapping):
            raise InvalidProblem(
                f'expected a graph, such as {{"edges": [[u, v, weight], …]}} or each node with a '
                f"list of its neighbours, but {quoted(node)} is {quoted(adjacent)}"
            )
        if isinstance(adjacent, Mapping):
            adjacent = {name: each for name, each in adjacent.items() if each != 0}
        lists.append(Neighbours(f"at {quoted(node)}", node, list(map(_name, adjacent))))
        for each in adjacent.values() if isinstance(adjacent, Mapping) else [{}] * len(adjacent):
            attributes.append(
                each if isinstance(each, Mapping) else {"weight": 1 if each is True else each}
            )
    if any(isinstance(item, Mapping) for each in attributes for item in each.values()):
        raise InvalidProblem("these seem to be a multigraph's dicts; save it as node-link data")
    places = [each.place for each in lists for _ in each.names]
    weights = iter(weights_of(attributes, source, places.__getitem__).tolist())
    weighted = (each._replace(weights=[next(weights) for _ in each.names]) for each in lists)
    return as_entries(weighted, source)


def _name(node: Any) -> str:
    if isinstance(node, bool) or not isinstance(node, str | int | float):
        raise InvalidProblem(
            f"{quoted(node)} is no node id; use integers or strings, as in "
            '{"edges": [[u, v, weight], …]}'
        )
    return str(node)
