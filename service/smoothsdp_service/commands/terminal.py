"""What the commands print, and how they end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from smoothsdp.verdict import as_text, named, number, printable

if TYPE_CHECKING:
    from smoothsdp.result import Input, Result, Summary

ERROR, UNPROVEN, NO_OPTIMUM = 1, 3, 4
# The head of an answer fits in a terminal of 80 columns.
_ROWS, _COLUMNS = 5, 5

Url = Annotated[
    str | None,
    typer.Option(envvar="SMOOTHSDP_URL", help="The service. Its key is SMOOTHSDP_API_KEY."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def fail(message: str) -> NoReturn:
    typer.echo(f"smoothsdp: {printable(message)}", err=True)
    raise typer.Exit(ERROR)


@contextmanager
def errors_explained() -> Iterator[None]:
    from httpx import InvalidURL

    from smoothsdp.archive import UnreadableArchive
    from smoothsdp.client import ServiceError
    from smoothsdp.errors import InvalidProblem

    try:
        yield
    except (InvalidProblem, ServiceError, UnreadableArchive, InvalidURL) as error:
        fail(str(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        fail("this machine has too little memory for the problem; a lower --max-rank needs less")


def print_summary(summary: "Summary", read: "Input | None") -> None:
    typer.echo(as_text(summary, ("input", named(read))) if read else as_text(summary))
    for warning in summary.warnings:
        typer.echo(f"warning: {printable(warning.message)}", err=True)


def print_head(result: "Result") -> None:
    from smoothsdp.exports import answer_head

    head = answer_head(result, _ROWS, _COLUMNS)
    lines = [
        [number(cell) if isinstance(cell, float) else printable(str(cell)) for cell in row]
        for row in (head.headings, *head.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    typer.echo(f"\n{head.title}:")
    for line in lines:
        typer.echo("  " + "  ".join(map(str.ljust, line, widths)).rstrip())


def exit_code(summary: "Summary") -> int:
    codes = {"optimal": 0, "infeasible": NO_OPTIMUM, "unbounded": NO_OPTIMUM}
    return codes.get((summary.search or summary).status, UNPROVEN)
