"""pydantic's findings, reworded so that each names the field, the cause and the remedy."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from smoothsdp.errors import Fault, InvalidProblem, joined
from smoothsdp.inputs.dense import describe
from smoothsdp.problems.constraints import CONSTRAINT_TYPES

_MOST_FAULTS = 8


def explain(
    error: ValidationError, request: Mapping[str, Any], kinds: Mapping[str, type[BaseModel]]
) -> InvalidProblem:
    # A misspelt field also shows as a missing one, so the misspelling goes first.
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    first, *others = (_fault(detail, request, kinds) for detail in details[:_MOST_FAULTS])
    return InvalidProblem(first.message, first.field, tuple(others))


def _fault(
    detail: ErrorDetails, request: Mapping[str, Any], kinds: Mapping[str, type[BaseModel]]
) -> Fault:
    kind, location = request.get("kind", "sdp"), detail["loc"]
    field = _path(location, request)
    if isinstance(cause := detail.get("ctx", {}).get("error"), InvalidProblem):
        inner = cause.faults[0]
        return Fault(joined(field, inner.field), inner.message)
    if detail["type"] == "missing":
        return Fault(field, f"it is missing, and kind '{kind}' needs it")
    if detail["type"] == "extra_forbidden":
        return Fault(field, f"unknown field; {_suggest(location, kind, kinds)}")
    if detail["type"] in ("union_tag_invalid", "union_tag_not_found"):
        given = detail["input"].get("type")
        what = "it is missing" if given is None else f"unknown type {describe(given)}"
        return Fault(joined(field, "type"), f"{what}; use one of {', '.join(CONSTRAINT_TYPES)}")
    if detail["type"] in ("model_type", "model_attributes_type"):
        return Fault(field, f"it must be a JSON object, not {describe(detail['input'])}")
    wanted = detail["msg"].replace("Input should", "it must", 1)
    return Fault(field, f"{wanted} (got {describe(detail['input'])})")


def _path(location: tuple[int | str, ...], request: Any) -> str:
    """The location as the user wrote it, without the steps that validation adds."""
    path, value = "", request
    for depth, step in enumerate(location):
        if isinstance(step, int):
            if isinstance(value, list | tuple):
                path, value = f"{path}[{step}]", value[step] if step < len(value) else None
        elif (isinstance(value, Mapping) and step in value) or depth == len(location) - 1:
            path = f"{path}.{step:.60}"
            value = value.get(step) if isinstance(value, Mapping) else None
    return path.removeprefix(".")


def _suggest(
    location: tuple[int | str, ...], kind: str, kinds: Mapping[str, type[BaseModel]]
) -> str:
    name, models = str(location[-1]), [kinds[kind]]
    for step in location[:-1]:
        owners = [model for model in models if step in model.model_fields]
        if step in CONSTRAINT_TYPES:
            models = [CONSTRAINT_TYPES[str(step)]]
        elif owners:
            models = list(_models_in(owners[0].model_fields[str(step)].annotation))
    known = list(dict.fromkeys(field for model in models for field in model.model_fields))
    if len(location) == 1:
        if others := [other for other, model in kinds.items() if name in model.model_fields]:
            return f"kind '{kind}' does not take it; set kind to {' or '.join(others)}"
        (options,) = _models_in(models[0].model_fields["options"].annotation)
        if name in options.model_fields:
            return f'it belongs in options, as in {{"{name}": …}}'
    by_lower_case = {field.lower(): field for field in known}
    if close := difflib.get_close_matches(name.lower()[:60], by_lower_case, 1):
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return f"the fields here are {', '.join(known)}"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
