"""What the commands print, and how they end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from smoothsdp.result import Summary

ERROR, UNPROVEN, NO_OPTIMUM = 1, 3, 4

Url = Annotated[
    str | None,
    typer.Option(envvar="SMOOTHSDP_URL", help="The service. Its key is SMOOTHSDP_API_KEY."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def fail(message: str) -> NoReturn:
    typer.echo(f"smoothsdp: {printable(message)}", err=True)
    raise typer.Exit(ERROR)


def printable(text: str) -> str:
    """A node's name must not reach the terminal as a control sequence."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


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


def print_summary(summary: "Summary") -> None:
    from smoothsdp.verdict import number, of_answer, outward, verdict

    certificate, stats = summary.certificate, summary.stats
    scope = " (of the relaxation)" if summary.rounding else ""
    lines = {"status": summary.status.value + scope, "objective": number(summary.objective)}
    if certificate.bound is not None:
        bound = outward(certificate.bound, summary.sense == "max")
        lines["bound"] = f"{bound}, a relative gap of {certificate.relative_gap:.1e}"
    if summary.rounding:
        lines["answer"] = f"{number(summary.rounding.value)}, {of_answer(summary.rounding)}"
    lines["lambda_min"] = f"{certificate.lambda_min:.2e} or more, by {certificate.method}"
    lines["rank"] = str(summary.rank)
    lines["seconds"] = f"{stats.solve_seconds + stats.rounding_seconds:.2f}"
    typer.echo(verdict(summary))
    for name, text in lines.items():
        typer.echo(f"  {name:<11}{text}")
    for warning in summary.warnings:
        typer.echo(f"warning: {printable(warning.message)}", err=True)


def exit_code(summary: "Summary") -> int:
    codes = {"optimal": 0, "infeasible": NO_OPTIMUM, "unbounded": NO_OPTIMUM}
    return codes.get(summary.status, UNPROVEN)
