"""JSON: a request's body, a part of a form, or a file."""

import json
import re
from typing import Any

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Document
from smoothsdp.formats.source import Source


def recognises(source: Source) -> bool:
    return re.match(r"\s*[\[{]", source.text) is not None


def read(source: Source) -> Document:
    """NaN and Infinity are let through, to be refused where their entry can be named."""
    try:
        # Decoding strictly first keeps a name in a legacy code page from being misread.
        source.data.decode(json.detect_encoding(source.data))
        return Document(json.loads(source.text, object_pairs_hook=_without_repeats))
    except InvalidProblem:
        raise
    except UnicodeDecodeError as error:
        raise InvalidProblem(f"not valid JSON: byte {error.start} is not UTF-8") from None
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InvalidProblem(f"not valid JSON at {where}: {error.msg}") from None
    except RecursionError:
        raise InvalidProblem("the JSON is nested too deeply") from None
    except ValueError:
        raise InvalidProblem("the JSON holds a number with too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InvalidProblem(f"the JSON gives the field {quoted(name)} twice; keep one")
        fields[name] = value
    return fields
