"""Matrix Market files, in all fields and symmetries.

scipy's reader is not used because it reads `1,5`, `1.0D+02` and an integer `1.7` as 1, silently.
Network Repository's files stray from the format: the banner may have one %, the sizes may stand in
a comment, and the entries may have values or not, whatever the banner says.
"""

import re
from typing import cast, get_args

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Symmetry, Table
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import Rows, read_rows, whole_numbers

_BANNER = re.compile(r"%+[^\S\n]*MatrixMarket[^\S\n]+matrix\b(.*)", re.IGNORECASE)
_VALUE_COLUMNS = {
    "real": ["value"],
    "double": ["value"],
    "integer": ["value"],
    "unsigned-integer": ["value"],
    "complex": ["real part", "imaginary part"],
    "pattern": [],
}
_COMMENTED_NUMBERS = re.compile(r"^[^\S\n]*%+[^\S\n]*(\d.{0,100})$", re.MULTILINE)


def _banner(source: Source) -> re.Match[str] | None:
    return _BANNER.search(source.text[:2048])


def recognises(source: Source) -> bool:
    return _banner(source) is not None


def read(source: Source) -> Entries | Table:
    is_array, field, symmetry = _read_banner(source)
    header, sizes = _read_sizes(source, is_array)
    shape = (sizes[0], sizes[1])
    source.limits.check_shape(shape)
    source.limits.check_nonzeros(shape[0] * shape[1] if is_array else sizes[2])
    if symmetry != "general" and shape[0] != shape[1]:
        raise InvalidProblem(
            f"line {header.number}: a {symmetry} matrix is square, not {shape[0]}×{shape[1]}"
        )
    if is_array:
        return _read_array(read_rows(source, header, _VALUE_COLUMNS[field]), shape, symmetry)

    return _read_entries(source, header, sizes, field, symmetry)


def _read_sizes(source: Source, is_array: bool) -> tuple[Line, list[int]]:
    """The line of the sizes, and those. A comment has them if only it fits the lines below."""
    names = ["rows", "columns"] if is_array else ["rows", "columns", "entries"]
    first = next(source.lines(), None)
    sizes = first and whole_numbers(first, len(names))
    if first and (comments := _sizes_in_comments(source, first, len(names))):
        count = sum(1 for _ in source.lines())
        fitting = [each for each in comments if is_array or each[1][2] == count]
        # An entry with a whole value looks like a size line too.
        if not sizes or (fitting and not is_array and sizes[2] != count - 1):
            line, found = (fitting or comments)[-1]
            message = f"the sizes were taken from the comment on line {line.number}"
            source.warn("header_assumed", message)
            return line, found
        if fitting and not is_array:
            source.warn(
                "header_assumed",
                f"the sizes were taken from line {first.number}; if that is an entry, remove the % "
                f"before the sizes on line {fitting[-1][0].number}",
            )
    if not first or not sizes:
        what = f"line {first.number} is {quoted(first.text)}" if first else "there is none"
        raise InvalidProblem(
            f"expected the size line '{' '.join(names)}' below the Matrix Market banner, but {what}"
        )
    return first, sizes


def _sizes_in_comments(source: Source, first: Line, count: int) -> list[tuple[Line, list[int]]]:
    found, number, position = [], 1, 0
    for match in _COMMENTED_NUMBERS.finditer(source.text, 0, first.end):
        number, position = number + source.text.count("\n", position, match.end()), match.end()
        if sizes := whole_numbers(line := Line(number, match[1].strip(), position), count):
            found.append((line, sizes))
    return found


def _read_entries(
    source: Source, header: Line, sizes: list[int], field: str, symmetry: Symmetry
) -> Entries:
    columns, first = _VALUE_COLUMNS[field], next(source.lines(header), None)
    width = len(first.text.split(maxsplit=4)) - 2 if first else len(columns)
    is_otherwise = {width, len(columns)} == {0, 1}
    if is_otherwise:
        columns = ["value"] * width
    rows = read_rows(source, header, ["row", "column", *columns])
    rows.expect_count(sizes[2], "entries")
    row, col = rows.indices(0, sizes[0], "row"), rows.indices(1, sizes[1], "column")
    is_pattern = not columns or (is_otherwise and source.options.weight is False)
    if is_otherwise and source.options.weight is not False:
        what = "have a third number, which was read as the value" if width else "have no value"
        remedy = 'to ignore it, set the file option "weight" to false' if width else "each is 1"
        source.warn("weights_assumed", f"the banner says {field}, but the entries {what}; {remedy}")
    data = np.ones(len(row)) if is_pattern else _values(rows.values[:, 2:])
    if symmetry == "skew-symmetric":
        _check_zero_diagonal(rows, row == col, data)
    return Entries((sizes[0], sizes[1]), row, col, data, symmetry, 1, is_pattern, rows.locate)


def _check_zero_diagonal(rows: Rows, is_diagonal: Array, values: Array) -> None:
    if (is_wrong := is_diagonal & (values != 0)).any():
        k = int(is_wrong.argmax())
        raise InvalidProblem(
            f"{rows.locate(k)}: the diagonal of a skew-symmetric matrix is 0, but this entry of it "
            f"is {values[k]:g}; write the whole matrix as general"
        )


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
    if words[1:] == ["unsigned-integer", "skew-symmetric"]:  # scipy means it modulo a power of 2.
        raise InvalidProblem("a skew-symmetric matrix cannot be unsigned; write it as general")
    return words[0] == "array", words[1], cast(Symmetry, words[2])


def _values(columns: Array) -> Array:
    if columns.shape[1] == 2:
        return np.ascontiguousarray(columns).view(np.complex128)[:, 0]
    return columns[:, 0].copy()


def _read_array(rows: Rows, shape: tuple[int, int], symmetry: Symmetry) -> Table:
    """Values go by columns; of a matrix with a symmetry, only the lower triangle is listed.

    The format leaves out the diagonal of a skew-symmetric one, but some writers list its zeros.
    """
    values, n = _values(rows.values), shape[0]
    if symmetry == "general":
        rows.expect_count(n * shape[1], "values")
        return Table(values.reshape(shape, order="F"), 1)
    if len(values) == n * n > 1:
        raise InvalidProblem(
            f"all {n * n} values are listed, but a {symmetry} file has only the lower triangle; "
            f"change '{symmetry}' in the banner to 'general'"
        )
    is_skew = symmetry == "skew-symmetric"
    lacks_diagonal = is_skew and len(values) != n * (n + 1) // 2
    rows.expect_count(n * (n - 1) // 2 if lacks_diagonal else n * (n + 1) // 2, "values")
    col, row = np.triu_indices(n, int(lacks_diagonal))
    if is_skew:
        _check_zero_diagonal(rows, row == col, values)
    matrix = np.zeros(shape, values.dtype)
    matrix[col, row] = -values if is_skew else values.conj() if symmetry == "hermitian" else values
    matrix[row, col] = values
    return Table(matrix, 1)
