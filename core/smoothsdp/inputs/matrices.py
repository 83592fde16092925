"""Matrices and vectors, in every form that a request may give them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, TypeAlias, cast

import numpy as np
from pydantic import PlainSerializer
from scipy import sparse

from smoothsdp.arrays import Array, Sparse, compact, is_complex
from smoothsdp.errors import InvalidProblem, inside, quoted
from smoothsdp.formats.content import Entries, Model, Poses, Program, Table
from smoothsdp.formats.hints import Wanted
from smoothsdp.inputs import schemas
from smoothsdp.inputs.assembly import assemble
from smoothsdp.inputs.dense import LARGEST, describe, is_sequence, to_array, to_indices
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys, read_by
from smoothsdp.limits import Limits
from smoothsdp.low_rank import LowRank

Explicit: TypeAlias = Sparse | Array
AnyStorage: TypeAlias = Explicit | LowRank

_FORMS = (
    'nested lists, {"shape", "row", "col", "data"}, {"real", "imag"}, '
    '{"sparse", "factor", "weights"} or a file'
)


def read_listing(value: Any, field: FieldReading, wanted: Wanted = "matrix") -> Entries | Table:
    """A matrix as it was given, with its numbers not yet combined."""
    value = field.open(value, wanted)
    listing: Entries | Table
    if isinstance(value, Entries):
        listing = value
    elif isinstance(value, Table):
        listing = replace(value, values=to_array(value.values, 2))
    elif isinstance(value, Poses):
        raise InvalidProblem(
            "expected a matrix, but this is a pose graph; set kind to pose_graph or rotation_sync"
        )
    elif isinstance(value, Program):
        raise InvalidProblem("expected a matrix, but this is a whole SDP; set kind to sdpa")
    elif isinstance(value, Model):
        kind, name = ("ising", "J") if value.variables == "spin" else ("qubo", "Q")
        raise InvalidProblem(
            f"expected a matrix, but this is a quadratic model; "
            f"set kind to {kind}, and send it as {name}"
        )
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
    count = len(listing.data) if isinstance(listing, Entries) else np.count_nonzero(listing.values)
    field.reading.limits.check_nonzeros(int(count))
    return listing


def read_matrix(value: Any, field: FieldReading) -> Explicit:
    listing = read_listing(value, field)
    return real_if_possible(
        assemble(listing, field) if isinstance(listing, Entries) else listing.values
    )


def read_cost(value: Any, field: FieldReading, wanted: Wanted = "square") -> AnyStorage:
    """A matrix whose term of low rank, if it has one, stays apart."""
    value = field.open(value, wanted)
    if isinstance(value, Entries | Table):
        if (names := value.nodes if isinstance(value, Entries) else value.names) is not None:
            field.reading.labels[field.name] = names
    return read_low_rank(value, field) if is_low_rank(value) else read_matrix(value, field)


def is_low_rank(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value.keys() & {"sparse", "factor", "weights"})


def read_low_rank(value: Mapping[Any, Any], field: FieldReading) -> LowRank:
    expect_keys(value, "a sparse plus low-rank matrix", ["factor"], ["sparse", "weights"])
    if any(map(is_low_rank, value.values())):
        raise InvalidProblem('a part of {"sparse", "factor", "weights"} cannot be of that form too')
    with inside("factor"):
        factor = dense_within_limits(read_matrix(value["factor"], field), field.reading.limits)
    n, count = factor.shape
    with inside("sparse"):
        given = value.get("sparse")
        matrix = sparse.csr_array((n, n) if given is None else read_matrix(given, field))
        if matrix.shape != (n, n):
            raise InvalidProblem(f'it is {size_of(matrix)}, but "factor" has {n} rows')
    with inside("weights"):
        given = value.get("weights")
        weights = np.ones(count) if given is None else read_vector(given, field)
        if len(weights) != count or is_complex(weights):
            raise InvalidProblem(f'give {count} real number(s), one for each column of "factor"')
    sizes = abs(factor).max(axis=0)
    with np.errstate(over="ignore"):
        if not (np.maximum(abs(weights), 1) * sizes * sizes <= LARGEST).all():
            raise InvalidProblem(f"the low-rank term has entries above {LARGEST:g}; rescale it")
    return LowRank(compact(matrix), factor, weights)


def read_vector(value: Any, field: FieldReading) -> Array:
    """A vector, or a matrix of one row or column."""
    value = field.open(value, "vector")
    if isinstance(value, Mapping) and ("real" in value or "imag" in value):
        expect_keys(value, "a complex vector", ["real", "imag"], [])
        return to_dense(_join_parts(*(read_vector(value[key], field) for key in ("real", "imag"))))
    numbers = value.values if isinstance(value, Table) else value
    if not isinstance(numbers, Entries | Poses | Mapping) and not sparse.issparse(numbers):
        if not is_sequence(numbers):
            raise InvalidProblem(f"expected a list of numbers or a file, but got {describe(value)}")
        if len(numbers) == 0 or not is_sequence(numbers[0]):
            return to_dense(real_if_possible(to_array(numbers, 1)))
    matrix = read_matrix(value, field)
    if 1 not in matrix.shape:
        raise InvalidProblem(f"expected a vector, but got a {size_of(matrix)} matrix")
    return to_dense(matrix).reshape(-1)


def size_of(matrix: AnyStorage) -> str:
    return "×".join(map(str, matrix.shape))


def to_dense(matrix: AnyStorage) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def dense_within_limits(matrix: AnyStorage, limits: Limits) -> Array:
    if not isinstance(matrix, np.ndarray):
        limits.check_dense(matrix.shape, matrix.dtype.itemsize)
    return to_dense(matrix)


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
    if is_low_rank(value):
        formed = dense_within_limits(read_low_rank(value, field), field.reading.limits)
        return Table(to_array(formed, 2))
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


def as_request(matrix: AnyStorage) -> Any:
    """The matrix in a form that `read_cost` reads, made of dense arrays alone."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if isinstance(matrix, LowRank):
        parts = {"factor": matrix.factor, "weights": matrix.weights}
        return {"sparse": as_request(matrix.sparse), **parts}
    coo = matrix.tocoo()
    return {"shape": list(matrix.shape), "row": coo.row, "col": coo.col, "data": coo.data}


def _read_dense(value: Any, field: FieldReading) -> Array:
    return dense_within_limits(read_matrix(value, field), field.reading.limits)


def read_number_or_vector(value: Any, field: FieldReading) -> float | Array:
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return float(to_array([value], 1)[0].real)
    return read_vector(value, field)


_AS_REQUEST, _AS_IS = PlainSerializer(as_request), PlainSerializer(lambda value: value)

Matrix = Annotated[Explicit, read_by(read_matrix, schemas.Matrix), _AS_REQUEST, TAKES_FILE]
CostMatrix = Annotated[AnyStorage, read_by(read_cost, schemas.Matrix), _AS_REQUEST, TAKES_FILE]
DenseMatrix = Annotated[Array, read_by(_read_dense, schemas.Matrix), _AS_IS, TAKES_FILE]
Vector = Annotated[Array, read_by(read_vector, schemas.Vector), _AS_IS, TAKES_FILE]
NumberOrVector = Annotated[
    float | Array, read_by(read_number_or_vector, float | schemas.Vector), _AS_IS
]
