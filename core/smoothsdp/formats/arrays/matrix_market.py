"""Matrix Market files, in all fields and symmetries.

scipy's reader is not used because it reads `1,5`, `1.0D+02` and an integer `1.7` as 1, silently.
"""

import re
from typing import cast, get_args

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Symmetry, Table
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.numbers import Rows, read_rows, whole_numbers

_BANNER = re.compile(r"%+[ \t]*MatrixMarket[ \t]+matrix\b(.*)", re.IGNORECASE)
_VALUE_COLUMNS = {
    "real": ["value"],
    "double": ["value"],
    "integer": ["value"],
    "complex": ["real part", "imaginary part"],
    "pattern": [],
}


def _banner(source: Source) -> re.Match[str] | None:
    return _BANNER.search(source.text[:2048])


def recognises(source: Source) -> bool:
    return _banner(source) is not None


def read(source: Source) -> Entries | Table:
    is_array, field, symmetry = _read_banner(source)
    names = ["rows", "columns"] if is_array else ["rows", "columns", "entries"]
    header = next(source.lines(), None)
    sizes = header and whole_numbers(header, len(names))
    if not header or not sizes:
        found = f"line {header.number} is {quoted(header.text)}" if header else "there is none"
        raise InvalidProblem(f"expected the size line '{' '.join(names)}', but {found}")
    shape = (sizes[0], sizes[1])
    source.limits.check_shape(shape)
    source.limits.check_nonzeros(shape[0] * shape[1] if is_array else sizes[2])
    if symmetry != "general" and shape[0] != shape[1]:
        raise InvalidProblem(
            f"line {header.number}: a {symmetry} matrix is square, not {shape[0]}×{shape[1]}"
        )
    if is_array:
        return _read_array(read_rows(source, header, _VALUE_COLUMNS[field]), shape, symmetry)

    rows = read_rows(source, header, ["row", "column", *_VALUE_COLUMNS[field]])
    rows.expect_count(sizes[2], "entries")
    row, col = rows.indices(0, shape[0], "row"), rows.indices(1, shape[1], "column")
    data = _values(rows.values[:, 2:])
    return Entries(shape, row, col, data, symmetry, 1, field == "pattern", rows.locate)


def _read_banner(source: Source) -> tuple[bool, str, Symmetry]:
    banner = _banner(source)
    words = banner[1].lower().split() if banner else []
    choices = [["coordinate", "array"], list(_VALUE_COLUMNS), list(get_args(Symmetry))]
    is_known = len(words) == 3 and all(map(list.__contains__, choices, words))
    if not is_known or words[:2] == ["array", "pattern"]:
        expected = " ".join("|".join(choice) for choice in choices)
        found = f"not {quoted(banner[0])}" if banner else "and this one does not"
        raise InvalidProblem(
            f"a Matrix Market file begins with '%%MatrixMarket matrix {expected}', {found}"
        )
    return words[0] == "array", words[1], cast(Symmetry, words[2])


def _values(columns: Array) -> Array:
    if columns.shape[1] == 2:
        return np.ascontiguousarray(columns).view(np.complex128)[:, 0]
    return columns[:, 0].copy() if columns.shape[1] else np.ones(len(columns))


def _read_array(rows: Rows, shape: tuple[int, int], symmetry: Symmetry) -> Table:
    """Values go by columns; of a matrix with a symmetry, only the lower triangle is listed."""
    values, n = _values(rows.values), shape[0]
    if symmetry == "general":
        rows.expect_count(n * shape[1], "values")
        return Table(values.reshape(shape, order="F"), 1)
    is_skew = symmetry == "skew-symmetric"
    rows.expect_count(n * (n - 1) // 2 if is_skew else n * (n + 1) // 2, "values")
    col, row = np.triu_indices(n, int(is_skew))
    matrix = np.zeros(shape, values.dtype)
    matrix[col, row] = -values if is_skew else values.conj() if symmetry == "hermitian" else values
    matrix[row, col] = values
    return Table(matrix, 1)
