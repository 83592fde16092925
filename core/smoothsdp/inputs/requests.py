"""What a request is made from, for the library, the client and the command line alike."""

import re
from collections.abc import Mapping
from typing import Any

from smoothsdp.errors import InvalidProblem, quoted

# A matrix or graph with one of these is no request, although it may have a "data" or a "graph".
_ONLY_IN_INPUTS = {"shape", "nodes"}
# The most that file systems allow.
_LONGEST_NAME = 255


def as_request(
    first: Any, fields: Mapping[str, Any], main_inputs: Mapping[str, str]
) -> dict[str, Any]:
    """`first` is None, a request, or the main input. `main_inputs` names that for each kind."""
    kind = next((value for name, value in fields.items() if name.lower() == "kind"), None)
    main_input = main_inputs.get(str(kind or "sdp").strip().lower())
    is_given = str(main_input).lower() in map(str.lower, fields)
    if first is None:
        return dict(fields)
    if isinstance(first, Mapping):
        if not (kind and main_input) or is_given or is_request(first, main_input):
            return {**first, **fields}
    if main_input is None:
        known = ", ".join(main_inputs)
        raise InvalidProblem(f"unknown kind {quoted(kind)}; use one of {known}", "kind")
    if is_given:
        raise TypeError(f"{main_input} is given twice: as the first argument, and by its name")
    return {main_input: first, **fields}


def is_request(value: Mapping[Any, Any], *main_inputs: str) -> bool:
    """Whether a mapping is a request with one of these main inputs, and not such an input."""
    fields = {str(name).lower(): item for name, item in value.items()}
    has_input = any(name.lower() in fields for name in main_inputs)
    return isinstance(fields.get("kind"), str) or (has_input and _ONLY_IN_INPUTS.isdisjoint(fields))


def plain_name(path: str) -> str | None:
    """A file's name without its folders, and without what could move or hide text on a screen."""
    name = re.sub(r"\s", " ", path.replace("\\", "/").rpartition("/")[2]).strip()
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in name) or None
