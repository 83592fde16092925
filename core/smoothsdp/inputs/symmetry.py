"""Cost matrices: square, symmetric, and of a size that double precision can work with."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Sparse, compact, is_complex, magnitudes
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.assembly import ROUNDOFF
from smoothsdp.inputs.dense import SMALLEST
from smoothsdp.inputs.matrices import AnyStorage, Explicit, size_of, stored_values
from smoothsdp.low_rank import LowRank

Symmetrize = Literal["average", "mirror"]

_REMEDY = (
    'set symmetrize to "mirror" if only one triangle is filled, or to "average" for (C + Cᴴ)/2'
)


def check_scale(matrix: AnyStorage, field: str = "") -> float:
    """The size of the largest entry, which must be 0 or not too small."""
    if isinstance(matrix, LowRank):
        terms = abs(matrix.weights) * abs(matrix.factor).max(axis=0) ** 2
        values = np.r_[matrix.sparse.data, terms]
    else:
        values = stored_values(matrix)
    largest = float(abs(values).max(initial=0))
    if 0 < largest < SMALLEST:
        raise InvalidProblem(
            f"its largest entry is {largest:g}, below the limit of {SMALLEST:g}; rescale the data",
            field,
        )
    return largest


def check_square(matrix: AnyStorage, field: str) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        raise InvalidProblem(f"it must be square, but it is {size_of(matrix)}", field)


def symmetric_cost(matrix: AnyStorage, how: Symmetrize | None, field: str) -> AnyStorage:
    if not isinstance(matrix, LowRank):
        return symmetric(matrix, how, field)
    check_scale(matrix, field)
    return replace(matrix, sparse=cast(Sparse, symmetric(matrix.sparse, how, f"{field}.sparse")))


def symmetric(
    matrix: Explicit, how: Symmetrize | None, field: str, remedy: str = _REMEDY
) -> Explicit:
    """An exactly Hermitian matrix. For a difference beyond roundoff, `how` says what is meant."""
    check_square(matrix, field)
    largest, transposed = check_scale(matrix, field), matrix.conj().T
    difference = magnitudes(matrix - transposed)
    if not stored_values(difference).any():
        return matrix
    if how == "mirror":
        # An empty position takes its mirror image. Two filled ones must then agree.
        filled = matrix + (transposed - transposed * (matrix != 0))
        return _averaged(filled, largest, field, "list each pair once, or equal")
    return _averaged(matrix, np.inf if how == "average" else largest, field, remedy)


def _averaged(matrix: Any, largest: float, field: str, remedy: str) -> Explicit:
    transposed = matrix.conj().T
    difference = magnitudes(matrix - transposed)
    if difference.max() > ROUNDOFF * largest:
        i, j = divmod(int(difference.argmax()), matrix.shape[1])
        wanted = "Hermitian" if is_complex(matrix) else "symmetric"
        raise InvalidProblem(
            f"it is not {wanted}: entry ({i}, {j}), counted from 0, is {matrix[i, j]:.15g} but "
            f"entry ({j}, {i}) is {matrix[j, i]:.15g}; {remedy}",
            field,
        )
    average = (matrix + transposed) / 2
    return average if isinstance(average, np.ndarray) else compact(sparse.csr_array(average))
