"""The refusal of an input."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Fault(NamedTuple):
    field: str
    """Such as `options.tolerance`; empty for the request as a whole."""
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InvalidProblem(ValueError):
    """The input cannot be solved as it is. The message names the field, the cause and a remedy."""

    def __init__(self, message: str, field: str = "", others: tuple[Fault, ...] = ()) -> None:
        super().__init__(message, field, others)
        self.faults = (Fault(field, message), *others)

    def __str__(self) -> str:
        return "; ".join(map(str, self.faults))


@contextmanager
def inside(field: str) -> Iterator[None]:
    """Refusals raised here are about this field, or about a part of it."""
    try:
        yield
    except InvalidProblem as error:
        fault = error.faults[0]
        raise InvalidProblem(fault.message, joined(field, fault.field)) from None


def joined(outer: str, inner: str) -> str:
    """The path of a field within another."""
    return f"{outer}.{inner}" if outer and inner and inner[0] != "[" else outer + inner


def quoted(value: object) -> str:
    """A piece of the user's input, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
