"""The `constraints` of an SDP, and the manifold that they make."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import NumberOrVector
from smoothsdp.options import Fields, Integer
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal

_LEAST_VALUE, _MOST_VALUE = 1e-40, 1e40


class Diagonal(Fields):
    """X_ii = values_i."""

    type: Literal["diagonal"]
    values: NumberOrVector = 1.0
    """One positive number for all rows, or one for each."""
    rows: tuple[Integer, Integer] | None = None
    """[start, stop], from 0 and without `stop`. All rows by default."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Constraints = Annotated[
    list[Diagonal],
    Field(min_length=1),
    BeforeValidator(_as_list, json_schema_input_type=Diagonal | list[Diagonal]),
]


def manifold_of(constraints: list[Diagonal], n: int) -> FixedDiagonal:
    diagonal = np.zeros(n)
    for k, constraint in enumerate(constraints):
        field = f"constraints[{k}]" if len(constraints) > 1 else "constraints"
        start, stop = constraint.rows or (0, n)
        if not 0 <= start < stop <= n:
            raise InvalidProblem(
                f"[{start}, {stop}] must have 0 ≤ start < stop ≤ {n}, the size of C",
                f"{field}.rows",
            )
        values = np.asarray(constraint.values)
        if values.ndim and len(values) != stop - start:
            raise InvalidProblem(
                f"there are {len(values)} values for {stop - start} rows; give one for each",
                f"{field}.values",
            )
        wrong = (values.imag != 0) | (values.real < _LEAST_VALUE) | (values.real > _MOST_VALUE)
        if wrong.any():
            raise InvalidProblem(
                f"entry {wrong.argmax()} is {values.flat[wrong.argmax()]:g}, but each must be "
                f"positive, between {_LEAST_VALUE:g} and {_MOST_VALUE:g}",
                f"{field}.values",
            )
        if (taken := diagonal[start:stop] > 0).any():
            raise InvalidProblem(
                f"row {start + taken.argmax()} has a constraint already; the rows must be disjoint",
                field,
            )
        diagonal[start:stop] = values
    if not diagonal.all():
        raise InvalidProblem(
            f"row {diagonal.argmin()} has no constraint, which leaves X unbounded; "
            f"cover all {n} rows",
            "constraints",
        )
    return FixedDiagonal(diagonal)
