"""What a solve returns."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema
from pydantic.json_schema import SkipJsonSchema

from smoothsdp import archive, verdict
from smoothsdp.arrays import Array, hermitian


def _nested(depth: int, kind: str | list[str] = "number") -> dict[str, Any]:
    return {"type": "array", "items": _nested(depth - 1, kind)} if depth else {"type": kind}


def _real_or_complex(*depths: int) -> WithJsonSchema:
    """In JSON, a complex array is {"real": array, "imag": array}."""
    real = {"anyOf": [_nested(depth) for depth in depths]} if depths[1:] else _nested(depths[0])
    parts = {"real": real, "imag": real}
    joined = {"type": "object", "properties": parts, "required": list(parts)}
    return WithJsonSchema({"anyOf": [real, joined]})


def _to_array(value: Any) -> Any:
    """An array, from itself or from its JSON."""
    if isinstance(value, Mapping):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    if not isinstance(value, list):
        return value
    return np.array(value, object if any(isinstance(item, str) for item in value) else None)


_ARRAY = PlainValidator(_to_array)
NumberArray = Annotated[Array, _ARRAY, WithJsonSchema(_nested(1))]
NumberTable = Annotated[Array, _ARRAY, WithJsonSchema(_nested(2))]
IntegerArray = Annotated[Array, _ARRAY, WithJsonSchema(_nested(1, "integer"))]
IntegerTable = Annotated[Array, _ARRAY, WithJsonSchema(_nested(2, "integer"))]
NodeArray = Annotated[Array, _ARRAY, WithJsonSchema(_nested(1, ["integer", "string"]))]


class Status(StrEnum):
    """What is known of the relaxation, or else why the solve ended."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    RANK_LIMIT = "rank_limit"
    STALLED = "stalled"
    CANCELLED = "cancelled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


Method = Literal["staircase", "lagrangian", "interior_point", "spectral"]


class Record(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class Notice(Record):
    """A warning: something that was assumed, or that the user should know."""

    code: str
    message: str


class Input(Record):
    """What was understood of the main input, such as the graph of a `maxcut`."""

    filename: str | None = None
    """As its sender gave it, without folders or control characters. Null where there is none."""
    format: str
    """That of its file, or `json` where it stood in the request."""
    n: int
    """The nodes of a graph, the rows of a matrix, or the size of X in a file of an SDP."""
    columns: int | None = None
    """Those of a matrix that is not square."""
    edges: int | None = None
    """The edges of a graph, once repeats are merged; or the measurements."""
    entries: int | None = None
    """The non-zero entries of a matrix; or those of an SDP's matrices, in one triangle."""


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
    input: Input | None = None


class CertificateSummary(Record):
    lambda_min: float
    """A proven lower bound on the least eigenvalue of S = C − 𝒜*(μ), in the standard form."""
    lambda_min_estimate: float
    """An estimate of that eigenvalue from above. It proves nothing."""
    bound: float | None
    """The proven limit on the optimum, in the kind's own terms. Null where none is proven."""
    gap_bound: float | None
    """|objective − bound|."""
    relative_gap: float | None
    """`gap_bound` over the larger of |objective| and |bound|."""
    trace_bound: float | None
    """R: no feasible X has a larger trace."""
    gradient_norm: float
    """‖2SY‖, in the standard form."""
    infeasibility: float
    """The largest violation of a constraint, over the largest right-hand side."""
    violation: float | None = None
    """The largest violation of a constraint, over that constraint's own size. The status rests on
    this, as it is the same in any units. Null in stored results from before it was measured."""
    method: Literal["cholesky", "lanczos"]
    failure_probability: float
    """The chance that `lambda_min` is not a lower bound: 0 for `cholesky`."""


class Certificate(CertificateSummary):
    multipliers: NumberArray
    """μ, one for each constraint, in the standard form."""
    trace_multipliers: NumberArray | None = None
    """What proves a `trace_bound` that was searched for: a y with 𝒜*(y) ⪰ I and bᵀy ≤ R."""


class TheorySummary(Record):
    m: int
    """The number of constraints."""
    theorem_rank: int
    """The least p with p(p+1)/2 > m (complex: p² > m), where spurious optima almost never exist."""
    numerical_rank: int
    """The number of singular values of Y above 1e-3 times the largest."""
    rank_deficient: bool
    """Whether `numerical_rank` is less than `rank`."""
    smooth: bool | None
    """Whether the constraints' gradients are independent at Y. Null under inequalities, and where
    there are too many constraints to tell."""


class Theory(TheorySummary):
    singular_values: list[float] = Field(default_factory=list)
    """Those of Y, from the largest. Any below 1e-8 of that are blurred by roundoff."""


class Floor(Record):
    """The work done at one rank of the staircase."""

    rank: int
    sweeps: int
    iterations: int
    """Of the trust-region method."""
    hessian_products: int
    objective: float
    """When the floor was left."""


class Sample(Record):
    """Where the solve stood at one time."""

    seconds: float
    rank: int
    objective: float
    gradient_norm: float
    gap: float
    """An estimate of the relative gap. It proves nothing."""


class StatsSummary(Record):
    method: Method | None = None
    """What gave the result. Null in stored results from before it was recorded."""
    solve_seconds: float
    """From the validated problem to the certificate, which is included."""
    certificate_seconds: float
    """The part of `solve_seconds` spent on proofs."""
    rounding_seconds: float
    hessian_products: int
    sweeps: int
    threads: int
    floors: list[Floor]
    resumed_seconds: float = 0.0
    """The part of `solve_seconds` that earlier attempts did, before their last checkpoint."""


class Stats(StatsSummary):
    history: list[Sample] = Field(default_factory=list)
    """The course of the last attempt, in a few hundred samples at most."""


class RoundingSummary(Record):
    value: float
    """The objective at the rounded point."""
    gap: float
    """|bound − value|, for the search's bound if there is one: no answer is better by more."""
    value_before_polish: float
    """The value of the best projection of Y, before the local search."""
    guarantee: float | None = None
    """The share of the bound that theory promises for this rounding, where its conditions hold."""
    is_optimal: bool | None = None
    """Whether this answer is proven best: its gap is within the tolerance, or all values are whole
    and no whole number lies between it and the bound. Null in stored results from before that."""
    is_exact: bool | None = None
    """Whether it is proven best without the tolerance: no answer is better by any amount."""


class Answer(Record):
    """A feasible point of the problem that the SDP relaxes. Its arrays depend on the kind."""

    nodes: NodeArray | None = None
    """The input's own node ids, in the order of the rows of Y."""
    assignment: IntegerArray | None = None
    """The side, 1 or −1, of each node."""
    x: Annotated[Array, _ARRAY, _real_or_complex(1, 2)] | None = None
    """The point found: a vector, or n×d where an `sdp` has blocks of size d."""
    matrices: Annotated[Array, _ARRAY, _real_or_complex(3)] | None = None
    """An orthogonal or unitary matrix for each node or block."""
    translations: NumberTable | None = None
    """The position of each pose."""
    landmarks: NodeArray | None = None
    """The ids of a pose graph's landmarks."""
    landmark_positions: NumberTable | None = None
    outliers: IntegerArray | None = None
    """The measurements that `robust` dropped, from 0. The value and the bound leave them out."""
    anchors: NodeArray | None = None
    """The poses that are the identity because no prior or fixed node places their component."""
    permutations: IntegerTable | None = None
    """For each node, the column of the 1 in each row of its matrix, from 0."""
    components: NumberTable | None = None
    """Orthonormal directions, one a row."""
    l1_norms: NumberArray | None = None
    """‖Dv‖₁ for each of the `components`."""
    l1_bounds: NumberArray | None = None
    """For each, the proven limit on ‖Dv‖₁ over the unit vectors orthogonal to those before it."""
    center: NumberArray | None = None
    """What was subtracted from each row of the data."""
    rows: IntegerArray | None = None
    """The rows of the submatrix, from 0."""
    columns: IntegerArray | None = None
    """The columns of the submatrix, from 0."""


class Rounding(Answer, RoundingSummary):
    """A feasible point of the problem that the SDP relaxes. Its arrays depend on the kind."""


SearchStatus = Literal["optimal", "time_limit", "cancelled", "memory_limit", "precision_limit"]


class SearchSummary(Record):
    """The exact search, which `options.exact` asks for."""

    status: SearchStatus
    """`optimal` if the answer is proven best, or else why the search ended. After
    `precision_limit` no node is open, but roundoff leaves a gap above the tolerance."""
    bound: float
    """The proven limit on the value of any answer."""
    nodes: int
    """The parts of the problem for which a bound was computed."""
    seconds: float
    workers: int
    """How many have taken part."""


class SearchSample(Record):
    """Where the search stood at one time."""

    seconds: float
    value: float
    bound: float


class Tree(Record):
    """The proof of the search's bound. Each array lists the leaves one after the other.

    A literal is k or −k, for the sign s_k of the standard form or its opposite, counted from 1.
    """

    tie_counts: IntegerArray
    ties: IntegerTable
    """A leaf has the signs in which each tie's first literal equals its second."""
    cut_counts: IntegerArray
    cuts: IntegerTable
    """Three or five literals, filled up with zeros. Their sum bᵀs has a square of 1 or more."""
    cut_multipliers: NumberArray
    y: NumberTable
    """C/scale − diag(y) − Σγ·bbᵀ is semidefinite on a leaf, for the multipliers γ of its cuts."""
    bounds: NumberArray
    """At most Σy + Σγ, and so at most sᵀCs/scale on the leaf."""
    scale: float
    step: float
    """The values of any two answers differ by a multiple of this. It is 0 if no step is known."""


class Search(SearchSummary):
    history: list[SearchSample] = Field(default_factory=list)
    tree: SkipJsonSchema[Tree | None] = None
    """Not in JSON, and left out where it is too large."""


class Block(Record):
    """A diagonal block of X. It is YYᴴ for the rows of Y from `start` on."""

    start: int
    size: int
    is_diagonal: bool
    """Whether only its diagonal counts, as a vector of non-negative numbers."""
    rank: int


class RaySummary(Record):
    violation: float
    """How far the ray is from exact. For `infeasible` it is proven, and so no X of a trace below
    1/violation is feasible."""


class Ray(RaySummary):
    """Why there is no optimum."""

    multipliers: NumberArray | None = None
    """For `infeasible`: a y of the right signs with bᵀy = 1 and 𝒜*(y) ⪯ violation·I."""
    Y: Annotated[Array, _ARRAY, _real_or_complex(2)] | None = None
    """For `unbounded`: D = YYᴴ has ⟨C,D⟩ = −1, and moves no constraint by more than `violation`."""


class _Outcome(Record):
    kind: str
    status: Status
    objective: float
    """The relaxation's value at Y, in the kind's own terms."""
    sense: Literal["min", "max"]
    """Whether the objective is minimised or maximised."""
    rank: int
    """The number of columns of Y."""
    warnings: list[Notice] = Field(default_factory=list)


class Summary(_Outcome):
    """A result without its arrays."""

    theory: TheorySummary
    stats: StatsSummary
    certificate: CertificateSummary
    rounding: RoundingSummary | None
    search: SearchSummary | None = None
    ray: RaySummary | None = None


class Result(_Outcome):
    """A solution X = YYᴴ with its certificate and its rounding."""

    theory: Theory
    stats: Stats
    certificate: Certificate
    rounding: Rounding | None
    search: Search | None = None
    blocks: list[Block] | None = None
    """Those of an `sdpa` problem, in the file's order."""
    variables: NumberArray | None = None
    """The scalar variables of a CBF file, in the file's order."""
    ray: Ray | None = None
    Y: Annotated[Array, _ARRAY, _real_or_complex(2)]
    """n rows of `rank` numbers."""

    @property
    def X(self) -> Array:
        """YYᴴ. Its n² numbers are computed each time."""
        product: Array = self.Y @ hermitian(self.Y)
        return product

    def __repr__(self) -> str:
        return verdict.as_text(self.summary(), *self._further_rows())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return verdict.as_html(self.summary(), *self._further_rows())

    def _further_rows(self) -> list[tuple[str, str]]:
        """Where the arrays are, and the warnings."""
        arrays = {f"rounding.{name}": value for name, value in self.rounding or ()} | {"Y": self.Y}
        shapes = [
            f"{name} ({'×'.join(map(str, value.shape))})"
            for name, value in arrays.items()
            if isinstance(value, np.ndarray)
        ]
        return [("arrays", ", ".join(shapes)), *(("warning", w.message) for w in self.warnings)]

    def summary(self) -> Summary:
        return Summary.model_validate(self.model_dump())

    def to_dict(self) -> dict[str, Any]:
        """The fields of `GET /jobs/{id}/result`, with numpy arrays in place of lists."""
        fields = self.model_dump(exclude={"search": {"tree"}})
        if self.rounding:
            unused = Answer.model_fields
            rounding = fields["rounding"].items()
            fields["rounding"] = {k: v for k, v in rounding if v is not None or k not in unused}
        return fields

    def save(self, file: archive.File) -> None:
        """Write the file that `GET /jobs/{id}/result.npz` serves."""
        fields = self.to_dict()
        if self.search:
            fields["search"] = self.search.model_dump()
        scalars = fields | fields["certificate"] | (fields["rounding"] or {})
        copies = {name: value for name, value in scalars.items() if np.isscalar(value)}
        archive.write(file, "result", fields, copies | {"status": self.status.value})

    @classmethod
    def load(cls, file: archive.File) -> "Result":
        """Read a file written by `save`, or downloaded from `GET /jobs/{id}/result.npz`."""
        return cls.model_validate(archive.read(file, "result"))
