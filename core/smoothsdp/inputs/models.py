"""Quadratic models in binary variables or spins: a matrix, or a file that says more than one."""

import math
import sys
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeAlias, cast

import numpy as np
from pydantic import AfterValidator, BaseModel, PlainSerializer
from scipy import sparse

from smoothsdp.arrays import Reals, Sparse, compact
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import dimod_json
from smoothsdp.inputs import schemas
from smoothsdp.inputs.dense import LARGEST, out_of_range
from smoothsdp.inputs.matrices import AnyStorage, as_request, read_cost
from smoothsdp.inputs.nodes import read_nodes
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, read_by
from smoothsdp.options import Number

Sense: TypeAlias = Literal["min", "max"]
Variables: TypeAlias = Literal["binary", "spin"]

_ELSEWHERE = {
    "spin": "its variables are spins, −1 or 1; set kind to ising, and send it as J",
    "binary": "its variables are 0 or 1; set kind to qubo, and send it as Q",
}


class DimodModel(BaseModel):
    """What `to_serializable()` gives for a BinaryQuadraticModel of dimod."""

    variable_type: Literal["BINARY", "SPIN"]
    variable_labels: list[Any]
    linear_biases: list[float]
    quadratic_head: list[int]
    quadratic_tail: list[int]
    quadratic_biases: list[float]
    offset: float


@dataclass(frozen=True)
class Stated:
    """A model as its file states it. A kind spreads it over its own fields, once all are read."""

    terms: Sparse
    """The diagonal holds the linear terms."""
    variables: Variables
    offset: float
    sense: Sense | None

    def sense_with(self, request: BaseModel, field: FieldReading) -> Sense:
        """The sense to solve in, which is the request's if it gives one."""
        asked: Sense | None = (
            vars(request)["sense"] if "sense" in request.model_fields_set else None
        )
        if asked and self.sense and asked != self.sense:
            field.warn(
                "sense_overridden",
                f"the file's problem is to {self.sense}imise, but it was {asked}imised, as sense "
                "says; leave sense out to follow the file",
            )
        return asked or self.sense or "min"

    def in_spins(self, h: Reals, offset: float) -> tuple[Sparse, Reals, float]:
        """J, h and the offset, with these added. Each number is rounded only once."""
        linear = self.terms.diagonal()
        J = sparse.csr_array(self.terms - sparse.diags_array(linear))
        J.eliminate_zeros()
        if self.variables == "spin":
            return compact(J), h + linear, offset + self.offset
        # With x = (1 + s)/2, a term q·x_i·x_j is q/4·(s_i·s_j + s_i + s_j + 1).
        J.data /= 4
        parts = sparse.hstack([J, J.T, sparse.csr_array(np.c_[h, linear / 2])], format="csr")
        sums = [math.fsum(parts.data[start:end]) for start, end in pairwise(parts.indptr)]
        return compact(J), np.array(sums), math.fsum(np.r_[offset, self.offset, linear / 2, J.data])


def stated(value: AnyStorage | Stated) -> Stated | None:
    """The model that a field holds until its kind has spread it; None for a plain matrix."""
    return value if isinstance(value, Stated) else None


def _read(value: Any, field: FieldReading, variables: Variables) -> AnyStorage | Stated:
    dimod = sys.modules.get("dimod")  # Whoever has such a model has imported it.
    if dimod and isinstance(value, dimod.BinaryQuadraticModel):
        value = value.to_serializable()
    value, formats = field.open(value, "qubo"), field.reading.formats
    if dimod_json.is_model(value):
        value, formats[field.name] = dimod_json.from_value(value), "dimod_json"
    if not isinstance(value, Model):
        return read_cost(value, field, "qubo")
    if value.variables != variables:
        # To dimod, a model in 0 and 1 and its form in spins are two views of one object.
        if variables == "binary" or formats.get(field.name) != "dimod_json":
            raise InvalidProblem(_ELSEWHERE[value.variables])
        field.warn(
            "read_as_spins",
            "the model's variables are 0 or 1, and the answer gives −1 for 0; for an answer in 0 "
            "and 1, set kind to qubo, and send it as Q",
        )
    terms = value.terms
    if terms.nodes is not None:
        terms = replace(terms, nodes=read_nodes(terms.nodes.tolist()))
    if not abs(value.offset) <= LARGEST:
        raise InvalidProblem(f"its offset {out_of_range(value.offset)}")
    matrix = cast(Sparse, read_cost(terms, field, "qubo"))
    return Stated(matrix, value.variables, value.offset, value.sense)


def checked_offset(offset: float, field: str = "") -> float:
    if not abs(offset) <= LARGEST:
        raise InvalidProblem(f"it {out_of_range(offset)}", field)
    return offset


_SCHEMA, _AS_REQUEST = schemas.Matrix | DimodModel, PlainSerializer(as_request)

BinaryModel = Annotated[
    AnyStorage, read_by(partial(_read, variables="binary"), _SCHEMA), _AS_REQUEST, TAKES_FILE
]
SpinModel = Annotated[
    AnyStorage, read_by(partial(_read, variables="spin"), _SCHEMA), _AS_REQUEST, TAKES_FILE
]
Offset = Annotated[Number, AfterValidator(checked_offset)]
