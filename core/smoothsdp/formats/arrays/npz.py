"""Sparse matrices from `scipy.sparse.save_npz`, and `numpy.savez` archives."""

from typing import Any

from scipy import sparse

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.arrays.npy import read_array
from smoothsdp.formats.arrays.variables import choose_variable
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.packing import read_zip, zip_names
from smoothsdp.formats.source import Source

_COMPRESSED: dict[str, Any] = {
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
    "bsr": sparse.bsr_array,
}


def recognises(source: Source) -> bool:
    names = zip_names(source.data, source.limits)
    return bool(names) and all(name.endswith(".npy") for name in names)


def read(source: Source) -> Entries | Table:
    if not recognises(source):
        raise InvalidProblem("an .npz file is a zip archive of .npy files, and this is none")
    files = read_zip(source.data, source.limits)
    arrays = {name.removesuffix(".npy"): read_array(data) for name, data in files.items()}
    if {"format", "shape", "data"} <= arrays.keys():
        return _read_sparse(arrays, source)
    shapes = {name: array.shape for name, array in arrays.items() if array.dtype.kind not in "SU"}
    return Table(arrays[choose_variable(shapes, source)])


def _read_sparse(arrays: dict[str, Array], source: Source) -> Entries:
    try:
        layout = arrays["format"].astype(str).item()
        for name in arrays.keys() - {"format", "data", "_is_array"}:
            if arrays[name].dtype.kind not in "iu":
                raise ValueError(f"'{name}' does not hold integers")
        source.limits.check_shape(shape := tuple(arrays["shape"].tolist()))
        if len(shape) not in (1, 2):
            raise ValueError(f"it has {len(shape)} dimensions")
        data = arrays["data"].astype(complex if arrays["data"].dtype.kind == "c" else float)
        if layout in _COMPRESSED:
            matrix = _COMPRESSED[layout]((data, arrays["indices"], arrays["indptr"]), shape=shape)
            # Compiled code trusts the indices, so they are checked before any of it runs.
            matrix.check_format(full_check=True)
        elif layout == "dia":
            matrix = sparse.dia_array((data, arrays["offsets"]), shape=shape)
        elif layout == "coo":
            coords = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            matrix = sparse.coo_array((data, tuple(coords)), shape=shape)
        else:
            raise ValueError(f"unknown format {quoted(layout)}")
        entries = matrix.tocoo().reshape(shape := (*shape, 1)[:2])  # A vector is one column.
    except InvalidProblem:
        raise
    except (KeyError, ValueError, TypeError, ArithmeticError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:120]
        raise InvalidProblem(f"the .npz archive is not a valid sparse matrix: {cause}") from None
    return Entries(shape, entries.row, entries.col, entries.data)
