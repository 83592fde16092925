"""Dense arrays from nested lists and numpy arrays, with every number checked."""

from numbers import Number
from typing import Any

import numpy as np

from smoothsdp.arrays import Array, Indices
from smoothsdp.errors import InvalidProblem, quoted

# Squares and sums of such numbers stay within double precision.
LARGEST = 1e140
SMALLEST = 1e-140

_PLAIN = {int, float, bool}


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def describe(value: Any) -> str:
    return "null" if value is None else quoted(value)


def to_array(value: Any, dimensions: int, name: str = "entry") -> Array:
    """A float64 or complex128 array with this many dimensions."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidProblem("the array has masked entries; fill them in")
    if not isinstance(value, np.ndarray) or value.dtype == object:
        _check_nesting(value, dimensions, name, [])
        try:
            is_complex = not _is_plain(value, dimensions) and np.iscomplexobj(np.array(value))
            value = np.array(value, complex if is_complex else float)
        except OverflowError:
            raise InvalidProblem(f"a number is above {LARGEST:g} in size; rescale") from None
    if value.dtype.kind not in "biufc":
        raise InvalidProblem(f"expected numbers, but the array holds '{value.dtype}'")
    if value.ndim != dimensions and value.size:
        raise InvalidProblem(
            f"expected an array of {dimensions} dimension(s), but its shape is {value.shape}"
        )
    array = np.ascontiguousarray(value, complex if value.dtype.kind == "c" else float)
    if (position := first_out_of_range(array)) is not None:
        where = "".join(f"[{i}]" for i in np.unravel_index(position, array.shape))
        raise InvalidProblem(f"{name} {where} {out_of_range(array.flat[position])}")
    return array


def to_indices(value: Any, size: int, name: str) -> Indices:
    """Whole numbers from 0 up to, but not including, `size`."""
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.ndim == 1
    values = value if is_whole else to_array(value, 1, name)
    if np.iscomplexobj(values):
        raise InvalidProblem(f"{name} must hold whole numbers")
    wrong = (values < 0) | (values >= size) | (False if is_whole else values != np.floor(values))
    if wrong.any():
        k = int(wrong.argmax())
        fault = "out of range" if values[k] == int(values[k]) else "not a whole number"
        raise InvalidProblem(
            f"{name}[{k}] = {values[k]:.15g} is {fault}; indices run from 0 to {size - 1}"
        )
    return values.astype(np.int32).reshape(-1)


def first_out_of_range(values: Array) -> int | None:
    fits = np.abs(values) <= LARGEST
    return None if fits.all() else int(fits.argmin())


def out_of_range(value: complex) -> str:
    if np.isnan(value):
        return "is NaN; every number must be finite"
    if np.isinf(value):
        return "is infinite; every number must be finite"
    return f"is {value:g}, above the limit of {LARGEST:g} in size; rescale the data"


def _is_plain(value: Any, dimensions: int) -> bool:
    if dimensions > 1:
        return all(_is_plain(row, dimensions - 1) for row in value)
    return set(map(type, value)) <= _PLAIN


def _check_nesting(value: Any, dimensions: int, name: str, path: list[int]) -> tuple[int, ...]:
    """The shape of nested lists, whose first fault is named."""
    where = f"{name} " + "".join(f"[{i}]" for i in path) if path else "it"
    if dimensions == 0:
        if not isinstance(value, Number | np.bool_):
            raise InvalidProblem(f"{where} is {describe(value)}, not a number")
        return ()
    if not is_sequence(value):
        lists = "a list of " + "lists of " * (dimensions - 1) + "numbers"
        raise InvalidProblem(f"{where} is {describe(value)}, but {lists} is needed")
    if dimensions == 1 and _is_plain(value, 1):
        return (len(value),)
    shapes = [
        _check_nesting(item, dimensions - 1, name, [*path, i]) for i, item in enumerate(value)
    ]
    for i, shape in enumerate(shapes):
        if shape != shapes[0]:
            sizes = ["×".join(map(str, each)) for each in (shape, shapes[0])]
            raise InvalidProblem(
                f"row {i} has {sizes[0]} numbers but row 0 has {sizes[1]}; all must be one length"
            )
    return (len(value), *(shapes[0] if shapes else ()))
