"""networkx's graphs, and the GML, GraphML and GEXF files that it reads."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Entries
from smoothsdp.formats.graphs.attributes import weights_of
from smoothsdp.formats.packing import damage_refused
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.names import as_ids

_GML_START = re.compile(r"^[ \t]*(?:\w+ +(?:\"[^\"\n]*\"|[\d.]+) +){0,3}(graph)\s*\[", re.M | re.I)
_GML_WORD = re.compile(r'"[^"]*"|\b(graph|node|edge|id|label|source|target|directed)\b', re.I)
_BYTES_A_BYTE = 60


def is_gml(source: Source) -> bool:
    return _GML_START.search(source.text, 0, 4096) is not None


def is_graphml(source: Source) -> bool:
    return re.search(r"<graphml[\s>]", source.text[:4096]) is not None


def is_gexf(source: Source) -> bool:
    return re.search(r"<gexf[\s>]", source.text[:4096]) is not None


def read_gml(source: Source) -> Entries:
    start = _GML_START.search(source.text)
    if not start:
        raise InvalidProblem("a GML file holds 'graph [', and this one does not")
    # networkx refuses a repeated edge unless the file says that it may have some.
    body = re.sub(r"\bmultigraph\s+[01]\b", "", source.text[start.end() :], count=1)
    body = _GML_WORD.sub(lambda word: word[0].lower() if word[1] else word[0], body)
    text = "\n" * source.text.count("\n", 0, start.end()) + "graph [ multigraph 1 " + body
    graph = _parse(source, "GML file", lambda nx: nx.parse_gml(text, label=None))
    is_multigraph = re.search(r"\bmultigraph\s+1\b", source.text) is not None
    return _entries(graph, _labels(graph, ["label", "name"]), source, is_multigraph)


def read_graphml(source: Source) -> Entries:
    text = _bare_xml(source)
    graph = _parse(source, "GraphML file", lambda nx: nx.parse_graphml(text, force_multigraph=True))
    # igraph and yEd number the nodes n0, n1, …, and keep their names apart.
    is_numbered = all(re.fullmatch(r"n\d+", node) for node in graph)
    names = _labels(graph, ["name", "label"] if is_numbered else [])
    return _entries(graph, names, source, _has_named_parallels(graph, text))


def read_gexf(source: Source) -> Entries:
    file = io.BytesIO(_bare_xml(source).encode(errors="replace"))
    graph = _parse(source, "GEXF file", lambda nx: nx.read_gexf(file))
    return _entries(
        graph, _labels(graph, ["label"]), source, _has_named_parallels(graph, source.text)
    )


def _has_named_parallels(graph: Any, xml: str) -> bool:
    """XML declares parallel edges by giving each an id of its own."""
    has_ids = re.search(r"<edge\s[^>]*\bid=", xml) is not None
    return has_ids and any(graph.number_of_edges(u, v) > 1 for u, v in graph.edges())


def _bare_xml(source: Source) -> str:
    if "<!ENTITY" in source.text:
        raise InvalidProblem("the file defines XML entities; save it without them")
    return re.sub(r"^\s*<\?xml[^>]*\?>", "", source.text)


def _parse(source: Source, what: str, parse: Callable[[Any], Any]) -> Any:
    source.limits.check_memory(_BYTES_A_BYTE * len(source.text), f"reading this {what}")
    import networkx  # It is slow to import, and seldom needed.

    with damage_refused(what), warnings.catch_warnings(action="ignore"):
        return parse(networkx)


def _labels(graph: Any, attributes: list[str]) -> list[str]:
    """The first of these attributes that tells all nodes apart, or else the ids."""
    for attribute in attributes:
        labels = [label for _, label in graph.nodes(data=attribute)]
        if all(isinstance(label, str | int) for label in labels):
            if len({str(label).strip() for label in labels}) == len(labels):
                return list(map(str, labels))
    return list(map(str, graph))


def _entries(graph: Any, names: list[str], source: Source, is_multigraph: bool) -> Entries:
    row_of, edges = {node: k for k, node in enumerate(graph)}, list(graph.edges(data=True))

    def locate(k: int) -> str:
        return "the edge ({:.40}, {:.40})".format(*(names[row_of[end]] for end in edges[k][:2]))

    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    weights = weights_of([defaults | edge[2] for edge in edges], source, locate)
    if graph.is_directed():
        source.warn("directed_edges", "the graph is directed, and each arc was taken as an edge")
    nodes = as_ids(names, source)
    if len(set(nodes.tolist())) < len(nodes):
        raise InvalidProblem("two nodes have ids that are spelt nearly alike; rename one")
    row, col = (np.array([row_of[edge[k]] for edge in edges], np.int32) for k in (0, 1))
    shape = (len(nodes), len(nodes))
    return Entries(shape, row, col, weights, "symmetric", 0, True, locate, nodes, is_multigraph)
