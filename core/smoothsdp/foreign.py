"""The objects of networkx and pandas, in the forms that requests take."""

import sys
from numbers import Integral
from typing import Any


def without_pandas(value: Any) -> Any:
    """A frame becomes the CSV that keeps its labels, unless it is a bare square of numbers."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.DataFrame | pandas.Series):
        return value
    if isinstance(value, pandas.Series):
        return value.to_numpy()
    has_index, has_header = (not isinstance(axis, pandas.RangeIndex) for axis in value.axes)
    is_numeric = all(dtype.kind in "biufc" for dtype in value.dtypes)
    if is_numeric and not (has_index or has_header) and value.shape[0] == value.shape[1]:
        return value.to_numpy()
    value = value.astype({name: int for name, dtype in value.dtypes.items() if dtype.kind == "b"})
    text = value.to_csv(index=has_index, header=has_index or has_header, index_label="")
    return text.encode()


def is_networkx(value: Any) -> bool:
    networkx = sys.modules.get("networkx")  # Whoever has such a graph has imported it.
    return networkx is not None and isinstance(value, networkx.Graph)


def edges_of(graph: Any) -> dict[str, list[Any]]:
    """Nodes keep their order. One that is neither an integer nor a string becomes its `str`."""
    ids = {node: int(node) if isinstance(node, Integral) else str(node) for node in graph}
    edges = [[ids[u], ids[v], weight] for u, v, weight in graph.edges(data="weight", default=1)]
    return {"nodes": list(ids.values()), "edges": edges}
