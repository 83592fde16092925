"""Matrices and vectors, in every form that a request may give them."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, cast

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo
from scipy import sparse

from smoothsdp.arrays import Array, Sparse
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Table
from smoothsdp.inputs import schemas
from smoothsdp.inputs.assembly import assemble
from smoothsdp.inputs.dense import describe, is_sequence, to_array, to_indices
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys

Explicit: TypeAlias = Sparse | Array

_FORMS = 'nested lists, {"shape", "row", "col", "data"}, {"real", "imag"} or a file'


def read_listing(value: Any, field: FieldReading) -> Entries | Table:
    """A matrix as it was given, with its numbers not yet combined."""
    value = field.open(value)
    listing: Entries | Table
    if isinstance(value, Entries):
        listing = value
    elif isinstance(value, Table):
        listing = Table(to_array(value.values, 2), value.first_index)
    elif isinstance(value, Mapping):
        listing = _read_object(value, field)
    elif isinstance(value, sparse.sparray | sparse.spmatrix):
        coo = cast(Sparse, value).tocoo()
        fields = {"shape": coo.shape, "row": coo.row, "col": coo.col, "data": coo.data}
        listing = _read_coordinates(fields, field)
    elif is_sequence(value):
        listing = Table(to_array(value, 2))
    else:
        raise InvalidProblem(f"expected a matrix ({_FORMS}), but got {describe(value)}")
    shape = listing.shape if isinstance(listing, Entries) else listing.values.shape
    if 0 in shape:
        raise InvalidProblem("it is empty; give at least one row or node")
    field.reading.limits.check_shape(shape)
    return listing


def read_matrix(value: Any, field: FieldReading) -> Explicit:
    listing = read_listing(value, field)
    return real_if_possible(
        assemble(listing, field) if isinstance(listing, Entries) else listing.values
    )


def read_vector(value: Any, field: FieldReading) -> Array:
    """A vector, or a matrix of one row or column."""
    value = field.open(value)
    if isinstance(value, Mapping) and ("real" in value or "imag" in value):
        expect_keys(value, "a complex vector", ["real", "imag"], [])
        return to_dense(_join_parts(*(read_vector(value[key], field) for key in ("real", "imag"))))
    numbers = value.values if isinstance(value, Table) else value
    if not isinstance(numbers, Entries | Mapping) and not sparse.issparse(numbers):
        if not is_sequence(numbers):
            raise InvalidProblem(f"expected a list of numbers or a file, but got {describe(value)}")
        if len(numbers) == 0 or not is_sequence(numbers[0]):
            return to_dense(real_if_possible(to_array(numbers, 1)))
    matrix = read_matrix(value, field)
    if 1 not in matrix.shape:
        raise InvalidProblem(f"expected a vector, but got a {size_of(matrix)} matrix")
    return to_dense(matrix).reshape(-1)


def size_of(matrix: Explicit) -> str:
    return "×".join(map(str, matrix.shape))


def to_dense(matrix: Explicit) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stored_values(matrix: Explicit) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def real_if_possible(matrix: Explicit) -> Explicit:
    values = stored_values(matrix)
    return matrix.real.copy() if np.iscomplexobj(values) and not values.imag.any() else matrix


def _read_object(value: Mapping[Any, Any], field: FieldReading) -> Entries | Table:
    if "real" in value or "imag" in value:
        expect_keys(value, "a complex matrix", ["real", "imag"], [])
        if any(isinstance(part, Mapping) and "real" in part for part in value.values()):
            raise InvalidProblem('"real" and "imag" must both be real')
        matrix = _join_parts(read_matrix(value["real"], field), read_matrix(value["imag"], field))
        return read_listing(matrix, field)
    if value.keys() & {"shape", "row", "col", "data"}:
        return _read_coordinates(value, field)
    raise InvalidProblem(f"expected a matrix ({_FORMS}), but got the fields {quoted(list(value))}")


def _join_parts(real: Explicit, imaginary: Explicit) -> Explicit:
    if real.shape != imaginary.shape:
        raise InvalidProblem(f'"real" is {size_of(real)} but "imag" is {size_of(imaginary)}')
    if "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise InvalidProblem('"real" and "imag" must both be real')
    return real_if_possible(cast(Explicit, real + 1j * imaginary))


def _read_coordinates(value: Mapping[Any, Any], field: FieldReading) -> Entries:
    expect_keys(value, "a sparse matrix", ["shape", "row", "col", "data"], [])
    sizes = value["shape"]
    if not (is_sequence(sizes) and len(sizes) == 2 and all(map(_is_size, sizes))):
        raise InvalidProblem(f'"shape" must be [rows, columns], not {describe(sizes)}')
    shape = (int(sizes[0]), int(sizes[1]))
    field.reading.limits.check_shape(shape)
    row, col = to_indices(value["row"], shape[0], "row"), to_indices(value["col"], shape[1], "col")
    data = to_array(value["data"], 1, "data").reshape(-1)
    if not len(row) == len(col) == len(data):
        raise InvalidProblem(
            f"row, col and data have {len(row)}, {len(col)} and {len(data)} entries; "
            "they must be one length"
        )
    return Entries(shape, row, col, data)


def _is_size(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= 0)


def as_request(matrix: Explicit) -> Any:
    """The matrix in a form that `read_matrix` reads, made of dense arrays alone."""
    if isinstance(matrix, np.ndarray):
        return matrix
    coo = matrix.tocoo()
    return {"shape": list(matrix.shape), "row": coo.row, "col": coo.col, "data": coo.data}


def _validate_matrix(value: Any, info: ValidationInfo) -> Explicit:
    return read_matrix(value, FieldReading.of(info))


def _validate_numbers(value: Any, info: ValidationInfo) -> float | Array:
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return float(to_array([value], 1)[0].real)
    return read_vector(value, FieldReading.of(info))


Matrix = Annotated[
    Explicit,
    PlainValidator(_validate_matrix, json_schema_input_type=schemas.Matrix),
    PlainSerializer(as_request),
    TAKES_FILE,
]
NumberOrVector = Annotated[
    float | Array,
    PlainValidator(_validate_numbers, json_schema_input_type=float | schemas.Vector),
    PlainSerializer(lambda value: value),
]
