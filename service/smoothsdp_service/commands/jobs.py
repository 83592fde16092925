"""`smoothsdp jobs`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from smoothsdp_service.commands.solve import Out, check_out, finish
from smoothsdp_service.commands.terminal import AsJson, Url, errors_explained

if TYPE_CHECKING:
    from smoothsdp.client import Client
    from smoothsdp.jobs import Job

cli = typer.Typer()

Id = Annotated[str, typer.Argument(metavar="ID", show_default=False)]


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
        found = client.result(job_id)
    finish(found, as_json, out)


@cli.command()
def cancel(context: typer.Context, job_id: Id, url: Url = None) -> None:
    """Stop a job, and keep its best iterate."""
    with _connected(context, url) as client:
        typer.echo(_line(client.cancel(job_id)))


@cli.command()
def delete(context: typer.Context, job_id: Id, url: Url = None) -> None:
    """Stop a job, and remove all of it."""
    with _connected(context, url) as client:
        client.delete(job_id)


@contextmanager
def _connected(context: typer.Context, url: str | None) -> Iterator["Client"]:
    from smoothsdp.client import Client

    with errors_explained(), Client(url or context.obj, retries=2) as client:
        yield client


def _line(job: "Job") -> str:
    from smoothsdp.verdict import of_answer

    outcome = job.error.code if job.error else ""
    if job.summary:
        outcome = f"{job.summary.status} {job.summary.objective:.7g}"
        if rounding := job.summary.rounding:
            outcome += f" (the relaxation); answer {rounding.value:.7g}, {of_answer(rounding)}"
    when = f"{job.created_at.astimezone():%Y-%m-%d %H:%M:%S}"
    return f"{job.id}  {when}  {job.kind:<16} {job.state:<10} {outcome}".rstrip()
