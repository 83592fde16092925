"""The settings of one solve."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from smoothsdp.errors import InvalidProblem


def _no_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise InvalidProblem("expected a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_booleans)]
Integer = Annotated[int, BeforeValidator(_no_booleans)]

_YEAR = 365 * 86400
# The fields whose values are words in lower case.
_WORDS = {"sense", "symmetrize", "model", "method"}


def with_known_names(given: Mapping[Any, Any], known: Iterable[str]) -> dict[Any, Any]:
    """The fields, under their own names wherever only the case differs."""
    names = {name.lower(): name for name in known}
    fields = {
        names.get(key.lower(), key) if isinstance(key, str) else key: value
        for key, value in given.items()
    }
    return fields if len(fields) == len(given) else dict(given)


class Fields(BaseModel):
    """A part of a request. Unknown fields are refused, so that a misspelling is never ignored."""

    # Validators are built on first use, since a process needs few of them.
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = with_known_names(given, cls.model_fields)
        for name in fields.keys() & _WORDS:
            fields[name] = fields[name].lower() if isinstance(fields[name], str) else fields[name]
        return fields


class SolverOptions(Fields):
    tolerance: Number = Field(default=1e-6, gt=0, lt=1)
    """The proven relative gap at which the result is `optimal`."""
    method: Literal["auto", "low_rank", "interior_point", "spectral"] = "auto"
    """`auto` chooses by predicted work, and lets another method take over from one that stalls."""
    time_limit: Number | None = Field(default=None, gt=0, le=_YEAR)
    """Seconds after which the solve ends with what it has, and a certificate for that."""
    seed: Integer = Field(default=0, ge=0, lt=2**63)
    """The same seed and `threads` give the same answer."""
    initial_rank: Integer | None = Field(default=None, ge=1, le=100_000)
    """The columns of Y on the first floor. Chosen from n by default."""
    max_rank: Integer | None = Field(default=None, ge=1, lt=2**63)
    """The most columns that Y may have."""
    threads: Integer | None = Field(default=None, ge=1, lt=2**63)
    """The most threads to use. By default, the worker's share of the cores."""
    warm_up: bool = True
    """False runs the paper's plain algorithm: trust regions alone, with no sweeps."""
    rounding_seconds: Number = Field(default=0.0, ge=0, le=_YEAR)
    """More time to search for a better rounding."""
    exact: bool = False
    """Search until the answer itself is proven best, or the time is up. For answers of signs or of
    0 and 1."""

    @model_validator(mode="after")
    def _check_ranks(self) -> Self:
        if self.initial_rank and self.max_rank and self.initial_rank > self.max_rank:
            raise InvalidProblem(
                f"initial_rank {self.initial_rank} is above max_rank {self.max_rank}; "
                "lower the first or raise the second"
            )
        return self
