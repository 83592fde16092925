"""networkx's graphs, as the edge lists that requests take."""

import sys
from numbers import Integral
from typing import Any


def is_networkx(value: Any) -> bool:
    networkx = sys.modules.get("networkx")  # Whoever has such a graph has imported it.
    return networkx is not None and isinstance(value, networkx.Graph)


def edges_of(graph: Any) -> dict[str, list[Any]]:
    """Nodes keep their order. One that is neither an integer nor a string becomes its `str`."""
    ids = {node: int(node) if isinstance(node, Integral) else str(node) for node in graph}
    edges = [[ids[u], ids[v], weight] for u, v, weight in graph.edges(data="weight", default=1)]
    return {"nodes": list(ids.values()), "edges": edges}
