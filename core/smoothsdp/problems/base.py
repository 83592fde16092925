"""What every kind of problem has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator
from scipy import sparse

from smoothsdp.arrays import Array, Reals, is_complex
from smoothsdp.errors import InvalidProblem, inside
from smoothsdp.formats.content import Program
from smoothsdp.formats.hints import FileOptions
from smoothsdp.inputs.graphs import WeightedGraph
from smoothsdp.inputs.matrices import Matrix, size_of
from smoothsdp.inputs.measurements import MeasuredGraph
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading
from smoothsdp.limits import Limits
from smoothsdp.low_rank import LowRank
from smoothsdp.options import Fields, SolverOptions
from smoothsdp.problems.answers import require_nodes
from smoothsdp.problems.footprint import predicted_bytes
from smoothsdp.result import (
    Answer,
    Block,
    Description,
    Input,
    Notice,
    Result,
    Rounding,
    Search,
    Theory,
)
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.judge import measures, status
from smoothsdp.solver.judge.canonical import canonical
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.methods import bytes_of_chosen_method, is_capped
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution

_MAX_ENTRIES_OF_Y = 1 << 30
_USUAL_RANK = 24


class WarmStart(Fields):
    """The point to start from. It is moved onto the constraints, and sets the first rank."""

    Y: Matrix | None = None
    job: str | None = None
    """In place of `Y`: the id of a job with a result, whose Y is taken."""

    @model_validator(mode="after")
    def _fetch(self, info: ValidationInfo) -> Self:
        if (self.Y is None) == (self.job is None):
            raise InvalidProblem('give either "Y" or "job"')
        if self.job is not None:
            self.Y, self.job = self.result_of_job(info, '{"Y": result.Y}').Y, None
        return self

    def result_of_job(self, info: ValidationInfo, otherwise: str) -> Result:
        if not (find := FieldReading.of(info).reading.find_solution):
            raise InvalidProblem(f"only the service has jobs; give {otherwise}", "job")
        with inside("job"):
            return find(self.job or "")


class Options(SolverOptions):
    warm_start: WarmStart | None = None


@dataclass(frozen=True)
class Example:
    """A small request, for the API's documentation."""

    name: str
    summary: str
    request: dict[str, Any]


@dataclass(frozen=True)
class Found:
    """What a solve arrives at, by any way."""

    solution: Solution
    Y: Array
    """In the user's units."""
    theory: Theory
    sense: Literal["min", "max"]
    rounding: Rounding | None
    warnings: list[Notice]
    """Beyond those of the reading."""
    rounding_seconds: float
    search: Search | None = None


class Problem(Fields, ABC):
    """A validated request. A subclass is a kind: its fields, its SDP and its rounding."""

    main_input: ClassVar[str]
    examples: ClassVar[tuple[Example, ...]]

    kind: str
    options: Options = Field(default_factory=Options)
    format: str | None = Field(default=None, exclude=True)
    """The format of the main input's file, such as `metis`. Told from the content by default."""
    file_options: FileOptions | None = Field(default=None, exclude=True)

    _warnings: list[Notice] = PrivateAttr(default_factory=list)
    _formats: dict[str, str] = PrivateAttr(default_factory=dict)
    _labels: Array | None = PrivateAttr(default=None)
    _input: Input = PrivateAttr()

    @abstractmethod
    def manifold(self) -> Manifold:
        """The constraints of the relaxation."""

    @abstractmethod
    def relax(self) -> Sdp:
        """The relaxation in standard form."""

    @abstractmethod
    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer] | None:
        """A feasible point of the problem itself, after the polish and before it."""

    @abstractmethod
    def evaluate(self, answer: Answer) -> float:
        """The objective at an answer, straight from the fields. Raises `NotFeasible`."""

    def solve_directly(self, control: Control, start: Iterate | None) -> Found | None:
        """For a kind that has a method of its own, because its C cannot be formed."""
        return None

    def guarantee(self, sdp: Sdp) -> float | None:
        """The share of the bound that a theorem promises for the rounding, if one applies."""
        return None

    @property
    def is_over_signs(self) -> bool:
        """Whether the problem itself is to choose the signs s with the least sᵀCs."""
        return False

    def answer_at(self, signs: Reals) -> Answer:
        """For a problem over signs."""
        return Answer(x=signs)

    @property
    def has_whole_values(self) -> bool:
        """Whether every answer's value is a whole number, which `evaluate` finds exactly."""
        return False

    def further_bounds(self, answer: Answer) -> "Iterator[tuple[str, float, Problem | None]]":
        """The upper bounds that an answer states beside the certificate's.

        Each comes with its field, and the problem that it bounds; None stands for this one.
        """
        return iter(())

    def require_labels(self, answer: Answer) -> None:
        """Raises `NotFeasible` if the answer names its entries otherwise than the input did."""
        if self._labels is not None and answer.x is not None:
            require_nodes(answer, self._labels)

    def blocks(self, Y: Array) -> list[Block] | None:
        """The blocks of X, where the problem names some."""
        return None

    def variables(self, Y: Array) -> Array | None:
        """The problem's own scalar variables at X = YYᴴ, where it has some beside X."""
        return None

    def rounding_share(self) -> float:
        """The share of a time limit that is kept for the rounding."""
        return 0.5 if self.options.exact else 0.1

    def round(self, relaxed: Relaxed) -> Rounding | None:
        answers = self.answers(relaxed)
        return self.rounding_of(*answers, relaxed) if answers else None

    def rounding_of(self, best: Answer, before_polish: Answer, relaxed: Relaxed) -> Rounding:
        value, ratio = self.evaluate(best), self.guarantee(relaxed.sdp)
        if self._labels is not None and best.x is not None:
            best.nodes = self._labels
        gap, tolerance = status.Gap(value, relaxed.bound), relaxed.options.tolerance
        precision = measures.precision(relaxed.sdp, np.linalg.norm(relaxed.Y, axis=1))
        return Rounding(
            value=value,
            gap=gap.width,
            is_optimal=status.is_best(gap, tolerance, self.has_whole_values, precision),
            is_exact=status.is_exactly_best(gap, self.has_whole_values),
            value_before_polish=self.evaluate(before_polish),
            # The theorems are about a random rounding at the optimum. They are claimed only of
            # one that has been seen to keep them.
            guarantee=ratio if ratio and value >= ratio * relaxed.bound else None,
            **dict(best),
        )

    @classmethod
    def file_fields(cls) -> list[str]:
        """The fields that a file can fill."""
        return [name for name, field in cls.model_fields.items() if TAKES_FILE in field.metadata]

    def check(self, field: FieldReading) -> None:
        """Refuse fields that do not fit together. Runs once they are each valid.

        `field` is the reading of the main input.
        """

    @model_validator(mode="after")
    def _check_together(self, info: ValidationInfo) -> Self:
        reading, options = FieldReading.of(info).reading, self.options
        for name in ("time_limit", "rounding_seconds"):
            reading.limits.check_seconds(getattr(options, name), f"options.{name}")
        counts = _counts(getattr(self, self.main_input))  # The check may fill in a triangle.
        self.check(FieldReading(reading, self.main_input))
        if options.exact and not self.is_over_signs:
            raise InvalidProblem(
                "the exact search needs an answer of signs or of 0 and 1: kind maxcut, qubo, "
                "ising, z2_sync, communities or cut_norm, or a real sdp with only a unit diagonal",
                "options.exact",
            )
        manifold = self.manifold()
        self._input = Input(
            filename=reading.filenames.get(self.main_input),
            format=reading.formats.get(self.main_input, "json"),
            **counts or {"n": manifold.n},
        )
        n, least, rank = manifold.n, manifold.least_rank, options.initial_rank
        for name in ("initial_rank", "max_rank"):
            if (getattr(options, name) or least) < least:
                raise InvalidProblem(
                    f"it must be at least the block size, {least}", f"options.{name}"
                )
        if options.warm_start and (Y := options.warm_start.Y) is not None:
            field = "options.warm_start"
            if Y.shape[0] != n or Y.shape[1] < least:
                raise InvalidProblem(
                    f"its Y is {size_of(Y)}, but this problem needs {n} rows, and {least} or more "
                    "columns",
                    field,
                )
            if is_complex(Y) and not manifold.is_complex:
                raise InvalidProblem("its Y is complex, but this problem is real", field)
            if rank not in (None, Y.shape[1]) or Y.shape[1] > (options.max_rank or Y.shape[1]):
                raise InvalidProblem(
                    f"its Y has {Y.shape[1]} columns, which initial_rank or max_rank contradicts; "
                    "leave that option out",
                    field,
                )
            rank = Y.shape[1]
        rank = rank or min(_USUAL_RANK + least, options.max_rank or n, n)
        reading.limits.check_memory(
            predicted_bytes(self, manifold, rank), "the solve", "a lower max_rank needs less"
        )
        if rank * max(n, rank) > _MAX_ENTRIES_OF_Y:
            raise InvalidProblem(f"a rank of {rank} is too large for {n} rows; lower it", "options")
        if options.method in ("interior_point", "spectral"):
            self._check_dense_method(reading.limits)
        return self

    def _check_dense_method(self, limits: Limits) -> None:
        sdp, name, remedy = self.relax(), self.options.method, 'set method to "auto"'
        with inside("options.method"):
            needed = int(bytes_of_chosen_method(sdp, self.options))
            limits.check_dense_solve(needed, f"a solve by {name}", remedy)
            if is_capped(sdp, self.options):
                raise InvalidProblem(f"{name} cannot keep to max_rank; leave that out, or {remedy}")

    @property
    def warnings(self) -> list[Notice]:
        return self._warnings

    @property
    def input(self) -> Input:
        return self._input

    def note_reading(
        self,
        warnings: list[Notice],
        formats: dict[str, str],
        labels: Array | None,
        read: Input | None = None,
    ) -> None:
        """`labels` are the names that the main input's file gives its rows."""
        self._warnings, self._formats, self._labels = warnings, formats, labels
        self._input = read or self._input

    def describe(self) -> Description:
        manifold = self.manifold()
        if not manifold.is_structured:  # What is worth keeping as a manifold depends on the units.
            manifold = canonical(self.relax()).manifold
        return Description(
            kind=self.kind,
            n=manifold.n,
            m=len(manifold.b),
            format=self._input.format,
            input=self._input,
            manifold=manifold.name,
            warnings=self._warnings,
        )

    def to_document(self) -> dict[str, Any]:
        """The problem as a request of plain values and dense arrays, with its reading's notes."""
        warnings = [notice.model_dump() for notice in self._warnings]
        notes = {"warnings": warnings, "formats": self._formats, "labels": self._labels}
        return {"request": self.model_dump(), "input": self._input.model_dump(), **notes}


def _counts(value: object) -> dict[str, int]:
    """The counts of an `Input`, by their names. Empty for an input that is absent."""
    if isinstance(value, WeightedGraph):
        loops = int(np.count_nonzero(value.adjacency.diagonal()))
        return {"n": len(value.nodes), "edges": (value.adjacency.nnz + loops) // 2}
    if isinstance(value, MeasuredGraph):
        return {"n": len(value.nodes), "edges": len(value.first)}
    if isinstance(value, Program):
        entries = np.count_nonzero((value.row <= value.col) & (value.data != 0))
        return {"n": int(abs(value.block_sizes).sum()), "entries": int(entries)}
    if isinstance(value, LowRank):
        entries = value.sparse.count_nonzero() + np.count_nonzero(value.factor)
        return {"n": value.shape[0], "entries": int(entries)}
    if isinstance(value, np.ndarray | sparse.csr_array):
        entries = np.count_nonzero(value if isinstance(value, np.ndarray) else value.data)
        counts = {"n": value.shape[0], "entries": int(entries)}
        return counts if value.shape[0] == value.shape[-1] else counts | {"columns": value.shape[1]}
    return {}
