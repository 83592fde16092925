"""Node ids: integers or strings, which answers give back as they came."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothsdp.arrays import Array, Indices
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.inputs.dense import describe, is_sequence


def to_ids(values: Sequence[Any] | Array, where: str, per_item: int = 1) -> Array:
    """An int64 array, or an object array if any id is a string. `where` is like `edges[{}]`."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "i" and values.ndim == 1:
            return values.astype(np.int64, copy=False)
        values = values.tolist()
    if not set(map(type, values)) <= {int} or not all(-(2**63) < value < 2**63 for value in values):
        values = [_to_id(value, where, k // per_item) for k, value in enumerate(values)]
        if any(isinstance(value, str) for value in values):
            return np.array(values, dtype=object)
    return np.array(values, dtype=np.int64)


def _to_id(value: Any, where: str, k: int) -> int | str:
    if isinstance(value, str):
        if value.isascii() or not any("\ud800" <= letter <= "\udfff" for letter in value):
            return str(value)
    elif isinstance(value, int | np.integer):
        if not isinstance(value, bool) and abs(int(value)) < 2**63:
            return int(value)
    elif (
        isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 2**53
    ):
        return int(value)
    raise InvalidProblem(
        f"{where.format(k)}: {describe(value)} is no node id; use 64-bit integers or strings"
    )


def read_nodes(value: Any) -> Array:
    if not is_sequence(value):
        raise InvalidProblem(f'"nodes" must be a list of ids, not {describe(value)}')
    nodes = to_ids(value, "nodes[{}]")
    if len(set(listed := nodes.tolist())) < len(listed):
        seen = set()
        for k, node in enumerate(listed):
            if node in seen:
                raise InvalidProblem(f"nodes[{k}]: {quoted(node)} is listed twice; list it once")
            seen.add(node)
    return nodes


def number_nodes(ends: Array, nodes: Array | None, where: str) -> tuple[Array, Indices]:
    """The nodes, and the row of each of `ends`, which come in pairs.

    Without a list of nodes, integers are sorted and names stay in order of appearance.
    """
    if nodes is None and ends.dtype != object:
        nodes, rows = np.unique(ends, return_inverse=True)
        return nodes, rows.astype(np.int32)
    listed = ends.tolist()
    if nodes is None:
        nodes = np.array(list(dict.fromkeys(listed)), dtype=object)
    row_of = {node: row for row, node in enumerate(nodes.tolist())}
    if nodes.dtype == object:
        for node in row_of:
            if isinstance(node, int) and str(node) in row_of:
                raise InvalidProblem(
                    f'both the number {node} and the string "{node}" are used as ids; use one form'
                )
    rows = np.array([row_of.get(end, -1) for end in listed], np.int32)
    if (rows < 0).any():
        k = int((rows < 0).argmax())
        raise InvalidProblem(
            f'{where.format(k // 2)}: the node {quoted(listed[k])} is not in "nodes"; add it there'
        )
    return nodes, rows
