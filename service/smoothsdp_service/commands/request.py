"""The request that a file and some flags stand for."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

File = Annotated[
    Path,
    typer.Argument(
        help="The graph or matrix, in any format; or a whole request in JSON. - is standard input.",
        show_default=False,
        allow_dash=True,
    ),
]
Kind = Annotated[str | None, typer.Option("--kind", "-k", help="Such as maxcut, qubo or sdp.")]
Format = Annotated[str | None, typer.Option(help="Where the content does not settle it.")]
Sense = Annotated[str | None, typer.Option(help="min or max, for sdp, qubo and ising.")]
Constraints = Annotated[
    str | None, typer.Option(help="For sdp: diagonal, trace, or the constraints in JSON.")
]
Tolerance = Annotated[
    float | None, typer.Option(help="The relative gap to prove.", show_default="1e-6")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        "-F",
        metavar="NAME=VALUE",
        help="Any other field, as JSON, a word or @FILE: radius=2, g=@g.csv, "
        "file_options.weight=cost.",
    ),
]

# The formats that hold only one kind of problem.
_KIND_OF_FORMAT = {
    "g2o": "rotation_sync",
    "toro": "pose_graph",
    **dict.fromkeys(["sdpa", "sedumi", "cbf"], "sdpa"),
    **dict.fromkeys(["qbsolv", "qplib", "qoblib"], "qubo"),
}


def build_request(
    file: Path, fields: dict[str, Any], settings: list[str] | None, *, wants_poses: bool = False
) -> dict[str, Any]:
    """The names of `fields` may be paths like `options.seed`. Those that are None are left out."""
    from smoothsdp.formats import evident_format
    from smoothsdp.formats.source import Source
    from smoothsdp.formats.text import json_text
    from smoothsdp.inputs.requests import is_request
    from smoothsdp.limits import Limits
    from smoothsdp.problems import KINDS, MAIN_INPUTS

    data = sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes()
    source, request = Source(data, Limits()), {}
    found = evident_format(source)
    if found == "json" and isinstance(document := json_text.read(source).value, dict):
        said = MAIN_INPUTS.get(str(fields.get("kind")).lower())
        marks = [said] if said else set(MAIN_INPUTS.values()) - {"data"}
        request = document if is_request(document, *marks) else {}
    is_whole = bool(request)
    if isinstance(word := fields.get("constraints"), str):
        fields["constraints"] = {"type": word} if word.isidentifier() else _value(word)
    for name, value in [*fields.items(), *map(_setting, settings or [])]:
        if value is not None:
            _put(request, name.split("."), value)
    if is_whole:
        return request
    usual = "sdp" if "constraints" in request else _KIND_OF_FORMAT.get(found or "")
    if usual == "rotation_sync" and (
        wants_poses or request.keys() & {"robust", "priors", "sightings"}
    ):
        usual = "pose_graph"
    kind = str(request.setdefault("kind", usual)).lower()
    if kind not in KINDS:
        said = f"there is no kind {kind!r}" if request["kind"] else "say what to solve"
        raise typer.BadParameter(f"{said}; use one of {', '.join(KINDS)}", param_hint="--kind")
    # A path keeps the file's name, but a pipe cannot be read twice.
    return request | {MAIN_INPUTS[kind]: file if str(file) != "-" and file.is_file() else data}


def _setting(setting: str) -> tuple[str, Any]:
    name, equals, text = setting.partition("=")
    if not (name and equals):
        raise typer.BadParameter(f"{setting!r} is not NAME=VALUE", param_hint="--set")
    return name, _value(text)


def _value(text: str) -> Any:
    if text.startswith("@"):
        return Path(text[1:]).read_bytes()
    try:
        return json.loads(text)
    except ValueError as error:
        if text.lstrip().startswith(("{", "[")):
            raise typer.BadParameter(f"{text!r} is not valid JSON: {error}") from None
        return text


def _put(fields: dict[str, Any], path: list[str], value: Any) -> None:
    for name in path[:-1]:
        if not isinstance(fields.get(name), dict):
            fields[name] = {}
        fields = fields[name]
    fields[path[-1]] = value
