"""`smoothsdp jobs`."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from smoothsdp.verdict import named, of_answer, printable
from smoothsdp_service.commands.solve import Out, check_kind, check_out, fetched, finish
from smoothsdp_service.commands.terminal import AsJson, Url, errors_explained, fail

if TYPE_CHECKING:
    from smoothsdp.client import Client
    from smoothsdp.jobs import Job

cli = typer.Typer()

Id = Annotated[
    str, typer.Argument(metavar="ID", help="A job's id, or its start.", show_default=False)
]

# Fewer letters than the first could name a job by a slip of the finger.
_SHORTEST_ID, _WHOLE_ID = 4, 32


@cli.callback(invoke_without_command=True)
def list_jobs(
    context: typer.Context,
    url: Url = None,
    state: Annotated[str | None, typer.Option(help="Such as running or failed.")] = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    as_json: AsJson = False,
) -> None:
    """List a service's jobs, newest first; or fetch, cancel or delete one."""
    context.obj = url
    if context.invoked_subcommand:
        return
    with _connected(context, url) as client:
        jobs = client.jobs(state, limit)
    if as_json:
        typer.echo(json.dumps([job.model_dump(mode="json") for job in jobs]))
    else:
        typer.echo("\n".join(map(_line, jobs)) or "There are no jobs.")


@cli.command()
def result(
    context: typer.Context, job_id: Id, url: Url = None, as_json: AsJson = False, out: Out = None
) -> None:
    """Wait for a job, and print or save its result. Exits as `solve` does."""
    check_out(out)
    with _connected(context, url) as client:
        job = client.job(_whole_id(client, job_id))
        check_kind(job.kind, out)
        solved = fetched(client, job, client.result(job), out)
    finish(solved, as_json, out)


@cli.command()
def cancel(context: typer.Context, job_id: Id, url: Url = None) -> None:
    """Stop a job, and keep its best iterate."""
    with _connected(context, url) as client:
        typer.echo(_line(client.cancel(_whole_id(client, job_id))))


@cli.command()
def delete(context: typer.Context, job_id: Id, url: Url = None) -> None:
    """Stop a job, and remove all of it."""
    with _connected(context, url) as client:
        client.delete(_whole_id(client, job_id))


@contextmanager
def _connected(context: typer.Context, url: str | None) -> Iterator["Client"]:
    from smoothsdp.client import Client

    with errors_explained(), Client(url or context.obj, retries=2) as client:
        yield client


def _whole_id(client: "Client", start: str) -> str:
    """The id that starts so. If none does, the service will say that there is no such job."""
    if len(start) >= _WHOLE_ID:
        return start
    if len(start) < _SHORTEST_ID:
        fail(f"there is no job {start!r}; give at least {_SHORTEST_ID} letters of its id")
    ids = [job.id for job in client.jobs(limit=sys.maxsize) if job.id.startswith(start)]
    if len(ids) > 1:
        fail(f"{len(ids)} jobs start with {start}; give more of one: {', '.join(ids[:5])}")
    return ids[0] if ids else start


def _line(job: "Job") -> str:
    outcome = job.error.code if job.error else ""
    if job.summary:
        outcome = f"{job.summary.status} {job.summary.objective:.7g}"
        if rounding := job.summary.rounding:
            outcome += f" (the relaxation); answer {rounding.value:.7g}, {of_answer(rounding)}"
    when = f"{job.created_at.astimezone():%Y-%m-%d %H:%M:%S}"
    line = f"{job.id}  {when}  {job.kind:<16} {job.state:<10} {outcome}".rstrip()
    return printable(f"{line}  [{named(job.input)}]" if job.input else line)
