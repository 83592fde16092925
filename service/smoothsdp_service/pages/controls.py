"""The controls of the upload form, derived from the schemas of the fields that they fill."""

import json
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel

from smoothsdp import formats
from smoothsdp.formats.hints import FileOptions
from smoothsdp.options import SolverOptions
from smoothsdp.problems import KINDS
from smoothsdp.problems.base import Problem

_FIRST_KIND = "maxcut"
_COMMON_OPTIONS = ("tolerance", "time_limit", "rounding_seconds", "exact")
_NUMBERS = {"number", "integer"}


@dataclass(frozen=True)
class Control:
    name: str
    """The field, or a path to it such as `options.seed`."""
    type: Literal["file", "select", "checkbox", "number", "text", "json"]
    about: str = ""
    is_required: bool = False
    default: Any = None
    choices: list[Any] = field(default_factory=list)
    """Those of a select, or suggestions for a text."""
    limits: dict[str, Any] = field(default_factory=dict)
    """The attributes of a number."""


@cache
def upload_form() -> dict[str, Any]:
    """The values for the template."""
    names = sorted(KINDS, key=lambda name: name != _FIRST_KIND)
    options = _controls(SolverOptions, "options.")
    common = [options.pop(name) for name in _COMMON_OPTIONS]
    format_ = Control("format", "select", "Told from the content by default.")
    reading = _controls(FileOptions, "file_options.").values()
    return {
        "kinds": [_kind(name, KINDS[name]) for name in names],
        "common": common,
        "folded": {
            "How to read the file": [replace(format_, choices=sorted(formats.NAMES)), *reading],
            "More options": list(options.values()),
        },
    }


def _kind(name: str, kind: type[Problem]) -> dict[str, Any]:
    own = [each for key, each in _controls(kind).items() if key not in Problem.model_fields]
    files = [replace(each, type="file") for each in own if each.name in kind.file_fields()]
    return {
        "name": name,
        "about": (kind.__doc__ or "").splitlines()[0],
        "controls": files + [each for each in own if each.name not in kind.file_fields()],
        "example": kind.examples[0],
    }


def _controls(model: type[BaseModel], prefix: str = "") -> dict[str, Control]:
    schema = model.model_json_schema()
    controls = {}
    for name, own in schema["properties"].items():
        about = own.get("description", "").replace("`", "")
        is_required = name in schema.get("required", ())
        plain = Control(prefix + name, "json", about, is_required, own.get("default"))
        controls[name] = _fitted(plain, _forms(own, schema.get("$defs", {})))
    return controls


def _forms(schema: dict[str, Any], definitions: dict[str, Any]) -> list[dict[str, Any]]:
    """The schemas of which a value meets one, apart from null."""
    if "$ref" in schema:
        return _forms(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if union := schema.get("anyOf") or schema.get("oneOf"):
        return [form for each in union for form in _forms(each, definitions)]
    return [] if schema.get("type") == "null" else [schema]


def _fitted(control: Control, forms: list[dict[str, Any]]) -> Control:
    types, listed = {form.get("type") for form in forms}, list(map(_values, forms))
    choices = [value for values in listed for value in values]
    if types == {"boolean"} and control.default is not None:
        return replace(control, type="checkbox")
    if all(listed):
        return replace(control, type="select", choices=choices)
    if types <= _NUMBERS:
        least = forms[0].get("minimum", forms[0].get("ge"))
        step = {"step": 1 if types == {"integer"} else "any"}
        return replace(control, type="number", limits=step | {"min": least})
    if types == {"string"}:
        return replace(control, type="text")
    return replace(control, choices=[json.dumps(value) for value in choices])


def _values(form: dict[str, Any]) -> list[Any]:
    """The values that a schema lists; or the least one, of an object that needs only its tag."""
    if "const" in form:
        return [form["const"]]
    if form.get("type") == "boolean":
        return [True, False]
    if form.get("required") == ["type"]:
        return [{"type": tag} for tag in _values(form["properties"]["type"])]
    return list(form.get("enum", ()))
