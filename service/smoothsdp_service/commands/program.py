"""The tree of commands. Each subcommand imports only what it needs, to start quickly."""

import gc
import ipaddress
import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from smoothsdp import __version__
from smoothsdp_service.commands import jobs, solve, verify
from smoothsdp_service.commands.terminal import fail
from smoothsdp_worker.logs import set_up_logging
from smoothsdp_worker.settings import Settings

cli = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
]
Port = Annotated[int | None, typer.Option(help="The port to listen on.", show_default="8000")]


def _set_up(**flags: Any) -> Settings:
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        flag = "--" + name.replace("_", "-")
        source = flag if flags.get(name) is not None else f"SMOOTHSDP_{name.upper()}"
        fail(f"{source} is not valid: {fault['msg']}")
    set_up_logging(settings)
    # Celery would obey these, but they are meant for some other program.
    for name in [each for each in os.environ if each.startswith(("CELERY_", "DJANGO_"))]:
        del os.environ[name]
    return settings


def _storing(**flags: Any) -> Settings:
    """The settings, unless their artifact store is of a kind that cannot be opened."""
    settings = _set_up(**flags)
    if settings.artifact_url:
        from smoothsdp_worker.folders import check_store_url

        try:
            check_store_url(settings.artifact_url)
        except ValueError as error:
            fail(f"SMOOTHSDP_ARTIFACT_URL is not valid: {error}")
    return settings


def _listening(**flags: Any) -> Settings:
    """The settings, unless they would open the service to the network by oversight."""
    settings = _storing(**flags)
    if settings.api_keys or settings.allow_unauthenticated:
        return settings
    try:
        addresses = [
            entry[4][0]
            for entry in socket.getaddrinfo(settings.host or None, 0, flags=socket.AI_PASSIVE)
        ]
    except (OSError, UnicodeError):
        fail(f"the host {settings.host!r} is not an address of this machine; try another --host")
    if not all(ipaddress.ip_address(address).is_loopback for address in addresses):
        fail(
            f"anyone who can reach {settings.host} could use the service and read its jobs; "
            "set SMOOTHSDP_API_KEYS, or accept that with SMOOTHSDP_ALLOW_UNAUTHENTICATED=true"
        )
    return settings


@contextmanager
def _importing() -> Iterator[None]:
    """Collecting garbage would take a fifth of the imports' time, and later stall requests."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"smoothsdp {__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Semidefinite programs as jobs, each answered with a certificate.

    Every setting is also an environment variable, SMOOTHSDP_<NAME>.
    """


@cli.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="Where jobs are kept.", show_default="~/.local/share/smoothsdp"),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="How many jobs are solved at once.", show_default="1")
    ] = None,
) -> None:
    """Run the whole service on this machine: Valkey, workers and the API."""
    from smoothsdp_service import supervisor

    try:
        supervisor.serve(_listening(host=host, port=port, data_dir=data_dir, workers=workers))
    except supervisor.CannotServe as error:
        fail(str(error))


cli.command()(solve.solve)
cli.command()(verify.verify)
cli.add_typer(jobs.cli, name="jobs")


@cli.command()
def api(host: Host = None, port: Port = None) -> None:
    """Run the API alone, on SMOOTHSDP_REDIS_URL and SMOOTHSDP_ARTIFACT_URL."""
    settings = _listening(host=host, port=port)
    with _importing():
        from smoothsdp_service.app import run_api
    run_api(settings)


@cli.command()
def worker() -> None:
    """Run one worker alone, on SMOOTHSDP_REDIS_URL and SMOOTHSDP_ARTIFACT_URL."""
    from smoothsdp_worker.solve_process import SolveProcess

    settings = _storing()
    process = SolveProcess(settings)  # It loads its kernels while this process loads Celery.
    with _importing():
        from smoothsdp_worker.main import run_worker
    raise typer.Exit(run_worker(settings, process))


@cli.command()
def health(
    worker: Annotated[
        bool, typer.Option("--worker", help="Ask about a worker on this host instead.")
    ] = False,
) -> None:
    """Exit with 0 if the API on this host is live."""
    from redis import RedisError

    from smoothsdp_service.supervisor import answers, local_url
    from smoothsdp_worker.connections import cause_in_redis
    from smoothsdp_worker.store import Store

    settings = _set_up()
    if not worker:
        if not answers(f"{local_url(settings)}/health/live"):
            fail(f"no API answers at {local_url(settings)}")
        return
    try:
        workers, excuses = (store := Store(settings)).workers(), store.excuses()
    except RedisError as error:
        fail(f"Redis is unavailable ({cause_in_redis(error)}): {error}")
    here = f"{socket.gethostname()}:"
    if not any(name.startswith(here) for name in workers):
        reasons = [
            f"; one stands down, since {v}" for k, v in excuses.items() if k.startswith(here)
        ]
        fail("no worker is ready on this host" + "".join(reasons[:1]))


@cli.command("compile")
def compile_now() -> None:
    """Compile the kernels into their cache, so that the first start is quick."""
    with _importing():
        from smoothsdp_worker.kernels import compile_all
    compile_all()


@cli.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from smoothsdp_service.app import create_app

    typer.echo(json.dumps(create_app(_set_up()).openapi(), indent=2, ensure_ascii=False))
