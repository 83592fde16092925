"""Sparse matrices from `scipy.sparse.save_npz`, and `numpy.savez` archives of one array."""

import io
import zipfile
from typing import Any

from scipy import sparse

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.npy import read_array
from smoothsdp.formats.source import Source

_COMPRESSED: dict[str, Any] = {
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
    "bsr": sparse.bsr_array,
}


def recognises(source: Source) -> bool:
    return source.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read(source: Source) -> Entries | Table:
    arrays = _unzip(source)
    if {"format", "shape", "data"} <= arrays.keys():
        return _read_sparse(arrays, source)
    if len(arrays) != 1:
        raise InvalidProblem(
            f"the .npz archive holds {len(arrays)} arrays, {quoted(sorted(arrays))}; "
            "save just one, or a sparse matrix with scipy.sparse.save_npz"
        )
    return Table(arrays.popitem()[1])


def _unzip(source: Source) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            members = archive.infolist()
            source.limits.check_unpacked(sum(member.file_size for member in members))
            for member in members:
                if not member.filename.endswith(".npy"):
                    raise InvalidProblem(
                        f"the zip archive holds {quoted(member.filename)} and so is no .npz file; "
                        "upload the matrix or graph itself"
                    )
            files = {}
            for member in members:
                with archive.open(member) as file:
                    files[member.filename.removesuffix(".npy")] = file.read(member.file_size)
    except InvalidProblem:
        raise
    except Exception as error:  # zipfile has a dozen ways to report damage.
        raise InvalidProblem(f"the .npz archive is damaged ({str(error)[:80]})") from None
    return {name: read_array(data) for name, data in files.items()}


def _read_sparse(arrays: dict[str, Array], source: Source) -> Entries:
    try:
        layout = arrays["format"].astype(str).item()
        for name in arrays.keys() - {"format", "data", "_is_array"}:
            if arrays[name].dtype.kind not in "iu":
                raise ValueError(f"'{name}' does not hold integers")
        rows, columns = arrays["shape"].tolist()
        source.limits.check_shape(shape := (rows, columns))
        data = arrays["data"].astype(complex if arrays["data"].dtype.kind == "c" else float)
        if layout in _COMPRESSED:
            matrix = _COMPRESSED[layout]((data, arrays["indices"], arrays["indptr"]), shape=shape)
            # Compiled code trusts the indices, so they are checked before any of it runs.
            matrix.check_format(full_check=True)
        elif layout == "dia":
            matrix = sparse.dia_array((data, arrays["offsets"]), shape=shape)
        elif layout == "coo":
            row, col = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            matrix = sparse.coo_array((data, (row, col)), shape=shape)
        else:
            raise ValueError(f"unknown format {quoted(layout)}")
        entries = matrix.tocoo()
    except InvalidProblem:
        raise
    except (KeyError, ValueError, TypeError, ArithmeticError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:120]
        raise InvalidProblem(f"the .npz archive is not a valid sparse matrix: {cause}") from None
    return Entries(shape, entries.row, entries.col, entries.data)
