"""A request as a multipart form, with its arrays and files as binary parts."""

import io
import json
import os
from collections.abc import Mapping, Set
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array
from smoothsdp.foreign import edges_of, is_networkx, without_pandas
from smoothsdp.inputs.requests import plain_name

Parts: TypeAlias = list[tuple[str, tuple[str | None, IO[bytes] | bytes]]]

# A copy of `smoothsdp.problems.MAIN_INPUTS`, whose import would load the compiler.
MAIN_INPUTS = {
    "sdp": "C",
    "maxcut": "graph",
    "qubo": "Q",
    "ising": "J",
    "communities": "graph",
    "z2_sync": "H",
    "phase_sync": "H",
    "rotation_sync": "measurements",
    "pose_graph": "measurements",
    "permutation_sync": "measurements",
    "orthogonal_cut": "C",
    "phase_retrieval": "A",
    "robust_pca": "data",
    "cut_norm": "A",
    "trust_region": "H",
    "sdpa": "problem",
}
# Under these names, a request takes a file wherever it takes numbers.
_TAKE_FILES = {
    *MAIN_INPUTS.values(),
    *("adjacency", "g", "h", "b", "Y", "magnitudes", "matrix", "values", "sparse", "factor"),
    *("weights", "real", "imag", "file", "lower", "upper", "mask", "target"),
}
# Within a list, smaller arrays go as JSON: the service limits the number of parts.
_LEAST_ENTRIES_A_PART = 2000


def encode(request: Mapping[str, Any], stack: ExitStack) -> Parts:
    """The files that it opens stay open until the stack is closed."""
    form = _Form(stack)
    for name, value in request.items():
        form.parts.append((name, (None, json.dumps(form.plain(value, name, 0)).encode())))
    return form.parts or [("kind", (None, b"sdp"))]


class _Form:
    def __init__(self, stack: ExitStack) -> None:
        self.parts: Parts = []
        self._stack = stack

    def plain(self, value: Any, name: str, least: int) -> Any:
        """The value in JSON's terms. An array of `least` entries or more becomes a file."""
        takes_file = name in _TAKE_FILES
        if name == "problem" and isinstance(value, str) and "\n" in value:  # The file's text.
            value = value.encode()
        if is_networkx(value):
            value = _graph_fields(value)
        if hasattr(value, "to_serializable"):  # A model of dimod.
            value = value.to_serializable()
        path = getattr(value, "name", None) if isinstance(value, io.BufferedIOBase) else value
        value = value.read() if isinstance(value, io.BufferedIOBase) else without_pandas(value)
        if isinstance(value, range | Set):  # Such as networkx's views of nodes and edges.
            value = list(value)
        if isinstance(value, bytes) or (takes_file and isinstance(value, str | os.PathLike)):
            file = value if isinstance(value, bytes) else self._open(Path(value))
            reference = self._attach(file, path if isinstance(path, str | os.PathLike) else "")
            return reference["file"] if name == "file" else reference
        if isinstance(value, Mapping):
            is_listing = "shape" in value
            return {k: self.plain(v, "" if is_listing else k, least) for k, v in value.items()}
        if isinstance(value, list | tuple):
            if set(map(type, value)) <= {int, float, str}:
                return value
            if takes_file and _has_complex(value):
                return self._dense(np.array(value), least)
            return [self.plain(item, name, _LEAST_ENTRIES_A_PART) for item in value]
        if sparse.issparse(value):
            return self._sparse(value, least)
        if hasattr(value, "__array__"):
            if np.ma.is_masked(value):
                raise ValueError(f"{name}: the array has masked entries; fill them in")
            return self._dense(np.asarray(value), least if takes_file else None)
        if not isinstance(value, str | int | float | None):
            raise TypeError(
                f"{name}: a {type(value).__name__} cannot be sent; give a list or an array"
            )
        return value

    def _dense(self, array: Array, least: int | None) -> Any:
        if least is not None and array.ndim and array.size >= least and array.dtype != object:
            np.save(file := io.BytesIO(), array)
            return self._attach(file)
        if np.iscomplexobj(array):
            return {"real": array.real.tolist(), "imag": array.imag.tolist()}
        return array.tolist()

    def _sparse(self, matrix: Any, least: int) -> Any:
        matrix = (matrix.reshape((1, -1)) if matrix.ndim == 1 else matrix).tocoo()
        if matrix.nnz >= least:
            sparse.save_npz(file := io.BytesIO(), matrix, compressed=False)
            return self._attach(file)
        if np.iscomplexobj(matrix.data):
            parts = {"real": matrix.real, "imag": matrix.imag}
            return {name: self._sparse(part, least) for name, part in parts.items()}
        entries = {"row": matrix.row, "col": matrix.col, "data": matrix.data}
        return {"shape": list(matrix.shape), **{k: v.tolist() for k, v in entries.items()}}

    def _open(self, path: Path) -> IO[bytes] | bytes:
        """A pipe cannot be read again for a retry, so it is read now."""
        return self._stack.enter_context(path.open("rb")) if path.is_file() else path.read_bytes()

    def _attach(self, file: IO[bytes] | bytes, path: str | os.PathLike[str] = "") -> dict[str, str]:
        """A file that is called like its part has no name, as the service sees it."""
        name = f"part{len(self.parts)}"
        self.parts.append((name, (plain_name(os.fspath(path)) or name, file)))
        return {"file": name}


def _has_complex(value: Any) -> bool:
    return (
        any(map(_has_complex, value))
        if isinstance(value, list | tuple)
        else isinstance(value, complex)
    )


def _graph_fields(graph: Any) -> dict[str, Any]:
    """Arcs and parallel edges go as a list, so that the service merges or refuses them by name."""
    fields = edges_of(graph)
    if graph.is_directed() or graph.is_multigraph() or not fields["edges"]:
        return fields
    import networkx

    adjacency = networkx.to_scipy_sparse_array(graph, dtype=float, format="coo")
    adjacency.sum_duplicates()
    return {"adjacency": adjacency, "nodes": fields["nodes"]}
