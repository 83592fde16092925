"""What every kind of problem has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import Matrix, size_of
from smoothsdp.inputs.reading import TAKES_FILE
from smoothsdp.options import Fields, SolverOptions
from smoothsdp.result import Notice, Record, Rounding
from smoothsdp.solver.control import Control
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.sdp import Sdp

_MAX_ENTRIES_OF_Y = 1 << 30


class WarmStart(Fields):
    Y: Matrix
    """The point to start from. It is moved onto the constraints, and sets the first rank."""


class Options(SolverOptions):
    warm_start: WarmStart | None = None


class Description(Record):
    """What was understood of a request."""

    kind: str
    n: int
    """The size of X."""
    m: int
    """The number of constraints."""
    format: str
    """The format of the main input: that of its file, or `json` where it stood in the request."""
    manifold: str
    warnings: list[Notice]


@dataclass(frozen=True)
class Example:
    """A small request, for the API's documentation."""

    name: str
    summary: str
    request: dict[str, Any]


@dataclass(frozen=True)
class Relaxed:
    """A solved relaxation, with the means for rounding it."""

    sdp: Sdp
    Y: Array
    bound: float
    generator: np.random.Generator
    control: Control


class Problem(Fields, ABC):
    """A validated request. A subclass is a kind: its fields, its SDP and its rounding."""

    main_input: ClassVar[str]
    examples: ClassVar[tuple[Example, ...]]

    kind: str
    options: Options = Field(default_factory=Options)

    _warnings: list[Notice] = PrivateAttr(default_factory=list)
    _formats: dict[str, str] = PrivateAttr(default_factory=dict)

    @abstractmethod
    def manifold(self) -> Manifold:
        """The constraints of the relaxation."""

    @abstractmethod
    def relax(self) -> Sdp:
        """The relaxation in standard form."""

    @abstractmethod
    def round(self, relaxed: Relaxed) -> Rounding | None:
        """A feasible point of the problem itself."""

    @classmethod
    def file_fields(cls) -> list[str]:
        """The fields that a file can fill."""
        return [name for name, field in cls.model_fields.items() if TAKES_FILE in field.metadata]

    def check(self) -> None:
        """Refuse fields that do not fit together. Runs once they are each valid."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.check()
        options, n = self.options, self.manifold().n
        rank = options.initial_rank
        if options.warm_start:
            Y, field = options.warm_start.Y, "options.warm_start.Y"
            if Y.shape[0] != n:
                raise InvalidProblem(f"it is {size_of(Y)}, but this problem needs {n} rows", field)
            if Y.dtype.kind == "c":
                raise InvalidProblem("it is complex, but this problem is real", field)
            if rank not in (None, Y.shape[1]) or Y.shape[1] > (options.max_rank or Y.shape[1]):
                raise InvalidProblem(
                    f"it has {Y.shape[1]} columns, which initial_rank or max_rank contradicts; "
                    "leave that option out",
                    field,
                )
            rank = Y.shape[1]
        if rank and rank * max(n, rank) > _MAX_ENTRIES_OF_Y:
            raise InvalidProblem(f"a rank of {rank} is too large for {n} rows; lower it", "options")
        return self

    @property
    def warnings(self) -> list[Notice]:
        return self._warnings

    def note_reading(self, warnings: list[Notice], formats: dict[str, str]) -> None:
        self._warnings, self._formats = warnings, formats

    def describe(self) -> Description:
        manifold = self.manifold()
        return Description(
            kind=self.kind,
            n=manifold.n,
            m=len(manifold.b),
            format=self._formats.get(self.main_input, "json"),
            manifold=manifold.name,
            warnings=self._warnings,
        )

    def to_document(self) -> dict[str, Any]:
        """The problem as a request of plain values and dense arrays, with its reading's notes."""
        warnings = [notice.model_dump() for notice in self._warnings]
        return {"request": self.model_dump(), "warnings": warnings, "formats": self._formats}
