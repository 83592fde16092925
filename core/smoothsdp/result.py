"""What a solve returns."""

from enum import StrEnum
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from smoothsdp import archive
from smoothsdp.arrays import Array


def _array_of(items: dict[str, Any]) -> Any:
    return WithJsonSchema({"type": "array", "items": items})


_AS_IS = PlainValidator(lambda value: value)
NumberArray = Annotated[Array, _AS_IS, _array_of({"type": "number"})]
NumberTable = Annotated[Array, _AS_IS, _array_of({"type": "array", "items": {"type": "number"}})]
IntegerArray = Annotated[Array, _AS_IS, _array_of({"type": "integer"})]
NodeArray = Annotated[Array, _AS_IS, _array_of({"type": ["integer", "string"]})]


class Status(StrEnum):
    """Why the solve ended. The certificate is valid in every case."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    RANK_LIMIT = "rank_limit"
    STALLED = "stalled"
    CANCELLED = "cancelled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Record(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Notice(Record):
    """A warning: something that was assumed, or that the user should know."""

    code: str
    message: str


class CertificateSummary(Record):
    lambda_min: float
    """A proven lower bound on the least eigenvalue of S = C − 𝒜*(μ), in the standard form."""
    lambda_min_estimate: float
    """An estimate of that eigenvalue from above. It proves nothing."""
    bound: float
    """The proven limit on the optimum, in the kind's own terms."""
    gap_bound: float
    """|objective − bound|."""
    relative_gap: float
    """`gap_bound` over the larger of |objective| and |bound|."""
    trace_bound: float
    """R, the largest trace of a feasible X."""
    gradient_norm: float
    """‖2SY‖, in the standard form."""
    infeasibility: float
    """The largest violation of a constraint, over the largest right-hand side."""
    method: Literal["cholesky", "lanczos"]
    failure_probability: float
    """The chance that `lambda_min` is not a lower bound: 0 for `cholesky`."""


class Certificate(CertificateSummary):
    multipliers: NumberArray
    """μ, one for each constraint, in the standard form."""


class Theory(Record):
    m: int
    """The number of constraints."""
    theorem_rank: int
    """The least p with p(p+1)/2 > m, from which on spurious optima almost never exist."""
    numerical_rank: int
    """The number of singular values of Y above 1e-3 times the largest."""
    rank_deficient: bool
    """Whether `numerical_rank` is less than `rank`."""
    smooth: bool
    """Whether the constraints' gradients are independent at Y."""


class Floor(Record):
    """The work done at one rank of the staircase."""

    rank: int
    sweeps: int
    iterations: int
    """Of the trust-region method."""
    hessian_products: int
    objective: float
    """When the floor was left."""


class Stats(Record):
    solve_seconds: float
    """From the validated problem to the certificate, which is included."""
    certificate_seconds: float
    """The part of `solve_seconds` spent on proofs."""
    rounding_seconds: float
    hessian_products: int
    sweeps: int
    threads: int
    floors: list[Floor]


class RoundingSummary(Record):
    value: float
    """The objective at the rounded point."""
    gap: float
    """|bound − value|: no feasible point is better by more than this."""
    value_before_polish: float
    """The value of the best random hyperplane, before the local search."""
    guarantee: float | None = None
    """The share of the bound that theory promises for this rounding, where its conditions hold."""


class Rounding(RoundingSummary):
    """A feasible point of the problem that the SDP relaxes. Its arrays depend on the kind."""

    nodes: NodeArray | None = None
    """The input's own node ids, in the order of the rows of Y."""
    assignment: IntegerArray | None = None
    """The side, 1 or −1, of each node."""
    x: NumberArray | None = None
    """The feasible point of rank one."""


class _Outcome(Record):
    kind: str
    status: Status
    objective: float
    """The relaxation's value at Y, in the kind's own terms."""
    rank: int
    """The number of columns of Y."""
    theory: Theory
    stats: Stats
    warnings: list[Notice] = Field(default_factory=list)


class Summary(_Outcome):
    """A result without its arrays."""

    certificate: CertificateSummary
    rounding: RoundingSummary | None


class Result(_Outcome):
    """A solution X = YYᵀ with its certificate and its rounding."""

    certificate: Certificate
    rounding: Rounding | None
    Y: NumberTable
    """n rows of `rank` numbers."""

    def summary(self) -> Summary:
        return Summary.model_validate(self.model_dump())

    def to_dict(self) -> dict[str, Any]:
        """The fields of `GET /jobs/{id}/result`, with numpy arrays in place of lists."""
        fields = self.model_dump()
        if self.rounding:
            unused = Rounding.model_fields.keys() - RoundingSummary.model_fields.keys()
            rounding = fields["rounding"].items()
            fields["rounding"] = {k: v for k, v in rounding if v is not None or k not in unused}
        return fields

    def save(self, file: archive.File) -> None:
        """Write the file that `GET /jobs/{id}/result.npz` serves."""
        fields = self.to_dict()
        scalars = fields | fields["certificate"] | (fields["rounding"] or {})
        copies = {name: value for name, value in scalars.items() if np.isscalar(value)}
        archive.write(file, "result", fields, copies | {"status": self.status.value})

    @classmethod
    def load(cls, file: archive.File) -> "Result":
        """Read a file written by `save`, or downloaded from `GET /jobs/{id}/result.npz`."""
        return cls.model_validate(archive.read(file, "result"))
