"""`smoothsdp solve`."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from smoothsdp.verdict import beyond, number, printable
from smoothsdp_service.commands import request as flags
from smoothsdp_service.commands.terminal import (
    AsJson,
    Url,
    errors_explained,
    exit_code,
    fail,
    print_head,
    print_summary,
)

if TYPE_CHECKING:
    from smoothsdp.client import Client
    from smoothsdp.jobs import Job, JobProgress
    from smoothsdp.result import Input, Result
    from smoothsdp.solver.control import Progress

Show = Callable[[str], None]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", help="Save the result as .npz or .json, or the answer as .csv, .g2o or .tum."
    ),
]
_FOR_POSES = (".g2o", ".tum")


class Solved(NamedTuple):
    result: "Result"
    read: "Input | None"
    g2o: Iterable[bytes]
    """The pieces of that file, if it may be wanted."""


def solve(
    file: flags.File,
    kind: flags.Kind = None,
    constraints: flags.Constraints = None,
    sense: flags.Sense = None,
    format: flags.Format = None,
    settings: flags.Settings = None,
    tolerance: flags.Tolerance = None,
    time_limit: Annotated[float | None, typer.Option(help="In seconds.")] = None,
    rounding_seconds: Annotated[float | None, typer.Option(help="For a better rounding.")] = None,
    max_rank: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    url: Url = None,
    as_json: AsJson = False,
    out: Out = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Search until the answer itself is proven best.")
    ] = False,
) -> None:
    """Solve a problem: here, or with --url on a service. Ctrl-C stops with the best so far.

    Exits with 0 for a proven optimum, 3 for an unproven result, 4 if there is no optimum, and 1
    for an error. With --exact, it is the answer that has to be proven best.
    """
    options = {"tolerance": tolerance, "time_limit": time_limit, "seed": seed, "threads": threads}
    options |= {"rounding_seconds": rounding_seconds, "max_rank": max_rank, "exact": exact or None}
    fields: dict[str, Any] = {"kind": kind, "constraints": constraints, "sense": sense}
    fields |= {"format": format} | {f"options.{name}": value for name, value in options.items()}
    check_out(out)
    if out and out.exists() and file.exists() and out.samefile(file):
        fail(f"--out would overwrite {file}, which is the input")
    with errors_explained(), _status() as show:
        request = flags.build_request(file, fields, settings, wants_poses=_is_for_poses(out))
        check_kind(str(request.get("kind", "sdp")), out)
        solved = _solve_there(request, url, show, out) if url else _solve_here(request, show)
    finish(solved, as_json, out)


def check_out(out: Path | None) -> None:
    """Before the solve, whose result would otherwise be lost."""
    if out and out.suffix.lower() not in (".npz", ".json", ".csv", *_FOR_POSES):
        fail(f"--out must end in .npz, .json, .csv, .g2o or .tum, and {out} does not")
    if out and (not out.parent.is_dir() or out.is_dir()):
        fail(f"--out must be a file in a folder that exists, and {out} is none")


def check_kind(kind: str, out: Path | None) -> None:
    if _is_for_poses(out) and kind.strip().lower() != "pose_graph":
        fail(f"--out {out} is for the kind pose_graph, and this is {kind}; save it as .csv")


def _is_for_poses(out: Path | None) -> bool:
    return bool(out and out.suffix.lower() in _FOR_POSES)


def fetched(client: "Client", job: "Job", result: "Result", out: Path | None) -> Solved:
    """Only the service has the problem, which a g2o file repeats."""
    is_wanted = out and out.suffix.lower() == ".g2o"
    return Solved(result, job.input, [client.answer(job, "g2o")] if is_wanted else [])


def finish(solved: Solved, as_json: bool, out: Path | None) -> None:
    from smoothsdp.exports import json_pieces

    result, read = solved.result, solved.read
    if as_json:
        sys.stdout.buffer.writelines([*json_pieces(result), b"\n"])
    else:
        print_summary(result.summary(), read)
        if result.rounding:
            print_head(result)
    if out:
        _save(solved, out)
    if not as_json:
        what = "the answer" if result.rounding else "Y"
        advice = f"To save {what}, add --out answer.csv; for the whole result, --out result.npz."
        typer.echo(printable(f"Saved as {out}.") if out else advice)
    raise typer.Exit(exit_code(result.summary()))


def _save(solved: Solved, out: Path) -> None:
    from smoothsdp.exports import csv_pieces, json_pieces

    # One Ctrl-C leaves no half of a file.
    with errors_explained(), _interrupted(), out.open("wb") as file:
        if (suffix := out.suffix.lower()) == ".npz":
            solved.result.save(file)
        elif suffix == ".tum":
            from smoothsdp.trajectories import tum_pieces  # It loads the solver.

            file.writelines(tum_pieces(solved.result))
        elif suffix == ".g2o":
            file.writelines(solved.g2o)
        else:
            file.writelines((json_pieces if suffix == ".json" else csv_pieces)(solved.result))


def _solve_here(request: dict[str, Any], show: Show) -> Solved:
    import smoothsdp
    from smoothsdp.problems.kinds.pose_graph import PoseGraph
    from smoothsdp.trajectories import g2o_pieces

    problem, cancel = smoothsdp.validate(request), threading.Event()
    show("starting; the first solve after installing compiles for a minute")
    with ExitStack() as stack:
        # Until the first report there is nothing to keep, and so Ctrl-C just ends the command.
        hold_on = cache(lambda: stack.enter_context(_interrupted(cancel)))

        def watch(progress: "Progress") -> None:
            hold_on()
            show(_line(progress))

        result = smoothsdp.solve(problem, on_progress=watch, cancel=cancel)
    g2o = g2o_pieces(problem, result) if isinstance(problem, PoseGraph) else ()
    return Solved(result, problem.input, g2o)


def _solve_there(request: dict[str, Any], url: str, show: Show, out: Path | None) -> Solved:
    from smoothsdp.client import Client

    with Client(url, retries=4) as client:
        show("sending")
        job = client.submit(request)
        typer.echo(printable(f"report: {url.rstrip('/')}{job.links.report}"), err=True)
        with _interrupted() as cancel:

            def watch(job: "Job") -> None:
                show(_line(job.progress) if job.progress else job.state)
                if cancel.is_set() and not job.cancel_requested:
                    client.cancel(job)

            return fetched(client, job, client.result(job, on_progress=watch), out)


def _line(progress: "Progress | JobProgress") -> str:
    phase = progress.phase.replace("_", " ")
    if progress.objective is None or progress.gap is None:
        return phase
    if progress.bound is not None:
        value, bound = number(progress.objective), beyond(progress.bound, progress.objective)
        return f"{phase}: best {value}, bound {bound}, {progress.nodes:,} nodes"
    return (
        f"{phase}: rank {progress.rank}, objective {progress.objective:.9g}, gap {progress.gap:.1e}"
    )


@contextmanager
def _status() -> Iterator[Show]:
    """A line that keeps changing, where standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console

    with Console(stderr=True).status("reading") as status:
        status.console.show_cursor()  # Ctrl-C may end the command with no time to restore it.
        yield status.update


@contextmanager
def _interrupted(event: threading.Event | None = None) -> Iterator[threading.Event]:
    """Set by the first Ctrl-C. A second one ends the command."""
    pressed = event or threading.Event()

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        pressed.set()
        os.write(2, b"\nstopping with the best so far; Ctrl-C again quits at once\n")

    before = signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, before)
