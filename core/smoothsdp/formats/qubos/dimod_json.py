"""dimod's binary quadratic model as JSON, which `to_serializable` gives."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from smoothsdp.arrays import Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Model
from smoothsdp.formats.source import Source
from smoothsdp.formats.text import json_text

_LISTS = [
    "variable_labels",
    "linear_biases",
    "quadratic_head",
    "quadratic_tail",
    "quadratic_biases",
]
_NOTES = [
    "type", "version", "use_bytes", "index_type", "bias_type", "num_variables", "num_interactions",
    "info",
]  # fmt: skip
_NEEDED = [*_LISTS, "variable_type", "offset"]


def is_model(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value.keys() & {"variable_type", "linear_biases"})


def recognises(source: Source) -> bool:
    """A whole request may have such a model inside it, and is none itself."""
    if not json_text.recognises(source) or '"variable_type"' not in source.text:
        return False
    try:
        return is_model(json_text.read(source.silent()).value)
    except InvalidProblem:
        return False


def read(source: Source) -> Model:
    if not is_model(value := json_text.read(source).value):
        raise InvalidProblem("this JSON is not what to_serializable() gives for a dimod model")
    return from_value(value)


def from_value(value: Mapping[Any, Any]) -> Model:
    _check_fields(value)
    linear, biases = (_numbers(value[key], key) for key in ("linear_biases", "quadratic_biases"))
    n, count = len(linear), len(biases)
    head, tail = (_indices(value[key], key, n) for key in ("quadratic_head", "quadratic_tail"))
    _check_count("linear_biases", n, "variable_labels", len(value["variable_labels"]))
    _check_count("linear_biases", n, "num_variables", value.get("num_variables", n))
    _check_count("quadratic_biases", count, "quadratic_head", len(head))
    _check_count("quadratic_biases", count, "quadratic_tail", len(tail))
    _check_count(
        "quadratic_biases", count, "num_interactions", value.get("num_interactions", count)
    )
    if (loops := head == tail).any():
        raise InvalidProblem(
            f"quadratic_biases[{loops.argmax()}] joins a variable to itself, which dimod forbids"
        )

    def locate(k: int) -> str:
        return f"linear_biases[{k}]" if k < n else f"quadratic_biases[{k - n}]"

    names = np.array([_name(label) for label in value["variable_labels"]], dtype=object)
    row, col = (np.r_[np.arange(n), each] for each in (head, tail))
    terms = Entries((n, n), row, col, np.r_[linear, biases], locate=locate, nodes=names)
    offset = _numbers([value["offset"]], "offset").item()
    return Model(terms, "spin" if value["variable_type"] == "SPIN" else "binary", offset)


def _check_fields(value: Mapping[Any, Any]) -> None:
    remedy = "send what to_serializable() gives for a BinaryQuadraticModel, without use_bytes"
    if missing := [key for key in _NEEDED if key not in value]:
        raise InvalidProblem(f"dimod's model needs the field '{missing[0]}'; {remedy}")
    if unknown := [key for key in value if key not in _NEEDED + _NOTES]:
        raise InvalidProblem(f"unknown field {quoted(unknown[0])} in dimod's model; {remedy}")
    for key in _LISTS:
        if not isinstance(value[key], list | tuple):
            raise InvalidProblem(f"{key} must be a list in dimod's model; {remedy}")
    if not isinstance(name := value["variable_type"], str) or name not in ("SPIN", "BINARY"):
        raise InvalidProblem(f"variable_type must be SPIN or BINARY, not {quoted(name)}")


def _check_count(key: str, count: int, other: str, said: Any) -> None:
    if not isinstance(said, Real) or said != count:
        raise InvalidProblem(f"{key} has {count} entries, but {other} gives {quoted(said)}")


def _numbers(values: list[Any], key: str) -> Reals:
    if any(each is bool or not issubclass(each, Real) for each in set(map(type, values))):
        raise InvalidProblem(f"{key} holds something that is not a number")
    try:
        return np.array(values, float)
    except OverflowError:
        raise InvalidProblem(f"{key} holds a number that is too large; rescale the data") from None


def _indices(values: list[Any], key: str, n: int) -> Indices:
    numbers = _numbers(values, key)
    if not (fits := (numbers >= 0) & (numbers < n) & (numbers == np.floor(numbers))).all():
        k = int(fits.argmin())
        raise InvalidProblem(f"{key}[{k}] is {numbers[k]:.15g}, but they run from 0 to {n - 1}")
    return numbers.astype(np.int32)


def _name(label: Any) -> int | str:
    """A label that is neither an integer nor a string goes by its `str` in Python."""
    return label if type(label) in (int, str) else str(_with_tuples(label))


def _with_tuples(label: Any) -> Any:
    return tuple(map(_with_tuples, label)) if isinstance(label, list | tuple) else label
