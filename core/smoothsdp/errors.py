"""The refusal of an input."""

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


def quoted(value: object) -> str:
    """A piece of the user's input, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
