"""`smoothsdp verify`."""

import io
import json
import zipfile
from pathlib import Path
from typing import Annotated

import typer

from smoothsdp.verdict import printable, verdict
from smoothsdp_service.commands import request as flags
from smoothsdp_service.commands.terminal import (
    ERROR,
    AsJson,
    errors_explained,
    exit_code,
    fail,
)


def verify(
    file: flags.File,
    result_file: Annotated[Path, typer.Argument(metavar="RESULT", help="As .npz or .json.")],
    kind: flags.Kind = None,
    constraints: flags.Constraints = None,
    sense: flags.Sense = None,
    format: flags.Format = None,
    settings: flags.Settings = None,
    tolerance: flags.Tolerance = None,
    as_json: AsJson = False,
) -> None:
    """Recheck a result against its problem, which is given as for `solve`.

    Exits with 1 if a claim fails, and else as `solve` did.
    """
    import smoothsdp

    with errors_explained():
        data = result_file.read_bytes()
        try:
            if data.startswith(b"PK"):
                result = smoothsdp.Result.load(io.BytesIO(data))
            else:
                result = smoothsdp.Result.model_validate(json.loads(data))
        except (ValueError, KeyError, zipfile.BadZipFile) as error:
            fail(f"{result_file} is no whole result: {str(error)[:200]}")
        sense = sense or (result.sense if result.kind in ("sdp", "qubo", "ising") else None)
        fields = {"kind": kind or result.kind, "constraints": constraints, "sense": sense}
        request = flags.build_request(
            file, {**fields, "format": format, "options.tolerance": tolerance}, settings
        )
        checked = smoothsdp.verify(request, result)
    if as_json:
        typer.echo(json.dumps({"ok": checked.ok, **vars(checked)}))
    elif checked:
        typer.echo(f"Verified, with lambda_min by {checked.method}. {verdict(result.summary())}")
    else:
        typer.echo("\n  ".join(["These claims do not hold:", *map(printable, checked.failures)]))
    raise typer.Exit(exit_code(result.summary()) if checked else ERROR)
