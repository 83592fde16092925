"""MATLAB's .mat files, up to version 7."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.arrays.variables import choose_variable
from smoothsdp.formats.content import Entries, Table
from smoothsdp.formats.packing import damage_refused
from smoothsdp.formats.source import Source
from smoothsdp.limits import Limits

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 5, 15, 0x800
_DEEPEST = 20


def recognises(source: Source) -> bool:
    data = source.data
    return (data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")) or _is_version_4(data)


def _is_version_4(data: bytes) -> bool:
    """It has no mark, but begins with an array's type, shape, complexity and name."""
    for order, machine in (("<", 0), (">", 1000)) if len(data) > 20 else ():
        kind, _, _, is_complex, length = struct.unpack_from(order + "5I", data)
        if 0 <= kind - machine <= 52 and is_complex <= 1 and length <= 64:
            return bool(re.fullmatch(rb"[A-Za-z]\w*\0", data[20 : 20 + length]))
    return False


def read(source: Source) -> Entries | Table:
    arrays = read_variables(source)
    name = choose_variable({name: array.shape for name, array in arrays.items()}, source)
    if isinstance(array := arrays[name], np.ndarray):
        return Table(np.moveaxis(array, 2, 0) if array.ndim == 3 else array)
    source.limits.check_shape(array.shape)
    entries = array.tocoo()
    data = entries.data.astype(complex if entries.dtype.kind == "c" else float)
    return Entries(array.shape, entries.row, entries.col, data)


def read_variables(source: Source) -> dict[str, Any]:
    """The numeric arrays, by names like `A` and `Problem.A`."""
    data = source.data
    if not recognises(source) or _is_version_4(data) or data.startswith(b"MATLAB 7.3"):
        raise InvalidProblem(
            "only .mat files of versions 5 to 7 are read; use save -v7 in MATLAB, or scipy's "
            "savemat with its default format"
        )
    from scipy.io import loadmat  # It is slow to import, and seldom needed.

    # scipy's compiled parser trusts the file, so it runs where a crash would harm nothing else.
    source.limits.expect_hazard()
    with damage_refused(".mat file"), warnings.catch_warnings(action="ignore"):
        order = "<" if data[126:128] == b"IM" else ">"
        _check_elements(memoryview(data)[128:], order, source.limits, [0], 0)
        file: Any = io.BytesIO(data)
        arrays = dict(_numeric(loadmat(file, spmatrix=False), ""))
        for array in arrays.values():
            if not isinstance(array, np.ndarray):
                array.check_format(full_check=True)
    return arrays


def _numeric(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value.flat[0][field] for field in value.dtype.names}
            yield from _numeric(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "biufc":
            yield prefix + name, value


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # A small element, packed into its tag.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            size = 0
        elif at + 8 + size > len(data):
            raise ValueError("it ends within an array")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)


def _check_elements(
    data: memoryview, order: str, limits: Limits, unpacked: list[int], depth: int
) -> None:
    """Refuses types and sizes that scipy would act on without a check."""
    for kind, content in _elements(data, order):
        if depth > _DEEPEST or kind not in (_MATRIX, _COMPRESSED, *_PLAIN_TYPES):
            raise ValueError(f"an element is of the unknown type {kind}, or nested too deeply")
        if kind == _COMPRESSED:
            inflater, pieces, rest = zlib.decompressobj(), [], bytes(content)
            while not inflater.eof and (piece := inflater.decompress(rest, 1 << 22)):
                unpacked[0] += len(piece)
                limits.check_unpacked(unpacked[0])
                pieces.append(piece)
                rest = inflater.unconsumed_tail
            _check_elements(memoryview(b"".join(pieces)), order, limits, unpacked, depth + 1)
        elif kind == _MATRIX and content:
            _check_array(content, order)
            _check_elements(content, order, limits, unpacked, depth + 1)


def _check_array(content: memoryview, order: str) -> None:
    parts = list(_elements(content, order))
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    kind = flags & 0xFF
    if kind > _LAST_NUMERIC_CLASS:  # Objects and functions have no shape.
        return
    shape = np.frombuffer(parts[1][1], order + "i4").tolist()
    if min(shape) < 0 or (kind != _SPARSE_CLASS and math.prod(shape) > len(content)):
        raise ValueError(f"an array claims the shape {quoted(shape)}, but holds less")
    if kind >= _SPARSE_CLASS - 1:
        count = (6 if kind == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX_FLAG)
        if len(parts) != count or any(part[0] not in _PLAIN_TYPES for part in parts):
            raise ValueError("an array lacks some of its parts")
