"""The kinds of problem, one a module, and the way from a request to one of them."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.inputs.reading import Reading, in_lower_case
from smoothsdp.inputs.requests import as_request
from smoothsdp.options import with_known_names
from smoothsdp.problems.base import Problem
from smoothsdp.problems.kinds import KINDS as KINDS
from smoothsdp.problems.refusals import explain
from smoothsdp.result import Notice

MAIN_INPUTS = {name: kind.main_input for name, kind in KINDS.items()}


def validate(request: Any = None, /, **fields: Any) -> Problem:
    """Read and check a request, or raise `InvalidProblem`.

    The fields are those of `POST /solve`, as a mapping, as keywords, or both. In place of the
    mapping may stand the kind's main input: `validate(graph, kind="maxcut")`. A matrix or graph
    may also be a numpy array, a scipy.sparse matrix, a file's path or a file's bytes.
    """
    return read_request(as_request(request, fields, MAIN_INPUTS), Reading())


def read_request(request: Any, reading: Reading) -> Problem:
    if not isinstance(request, Mapping):
        raise InvalidProblem(f"the request must be a JSON object, not {quoted(request)}")
    request = with_known_names(
        request, [name for kind in KINDS.values() for name in kind.model_fields]
    )
    kind = request.get("kind", "sdp")
    if isinstance(kind, str) and kind.strip().lower() in KINDS:
        kind = request["kind"] = kind.strip().lower()
    if not isinstance(kind, str) or kind not in KINDS:
        raise InvalidProblem(f"unknown kind {quoted(kind)}; use one of {', '.join(KINDS)}", "kind")
    main_input, options = KINDS[kind].main_input, request.get("file_options")
    reading.settings[main_input] = (
        dict(in_lower_case(options)) if isinstance(options, Mapping) else {}
    )
    reading.settings[main_input]["format"] = request.get("format")
    try:
        problem = KINDS[kind].model_validate(request, context=reading)
    except ValidationError as error:
        raise explain(error, request, KINDS) from None
    if unused := sorted(reading.files.keys() - reading.used_files):
        raise InvalidProblem(
            f"unknown field: kind '{kind}' has none of this name, and nothing refers to this file",
            unused[0],
        )
    problem.note_reading(reading.warnings, reading.formats, reading.labels.get(main_input))
    return problem


def from_document(document: Mapping[str, Any], reading: Reading) -> Problem:
    """The inverse of `Problem.to_document`."""
    problem = read_request(document["request"], reading)
    warnings = [Notice(**each) for each in document["warnings"]]
    earliest = {"format": document["formats"].get(problem.main_input, "json")}
    read = problem.input.model_copy(update=document.get("input", earliest))
    problem.note_reading(warnings, document["formats"], document.get("labels"), read)
    return problem
