"""JSON: a request's body, a part of a form, or a file. It may have comments and last commas."""

import json
import re
from typing import Any

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Document
from smoothsdp.formats.source import Source

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_KEPT = r'("(?:[^"\\]++|\\.)*+"?)'
_COMMENT = re.compile(rf"{_KEPT}|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_KEPT}|,(?=\s*+[\]}}])", re.DOTALL)
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
# Python's objects for a list and for a number in one.
_BYTES_A_LIST, _BYTES_A_VALUE = 70, 40


def recognises(source: Source) -> bool:
    """A table may begin with a bracket too, as in `[m],[kg]`."""
    start = _bare(source.text[:4096])
    return (
        re.match(r"""\s*(\{\s*(["'}]|\w+\s*:|$)|\[\s*([-+.\d"'\[\]{]|[NItfn]\w{2}|$))""", start)
        is not None
    )


def read(source: Source) -> Document:
    """NaN and Infinity are let through, to be refused where their entry can be named."""
    _check_size(source)
    try:
        try:
            value = json.loads(source.text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            text = _TRAILING_COMMA.sub(lambda found: found[1] or " ", _bare(source.text))
            _check_size(source.with_text(text))
            value = json.loads(text, object_pairs_hook=_without_repeats)
    except InvalidProblem:
        raise
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InvalidProblem(f"not valid JSON at {where}: {error.msg}") from None
    except ValueError:
        raise InvalidProblem("the JSON holds a number with too many digits") from None
    except RecursionError:
        raise InvalidProblem("the JSON is nested too deeply") from None
    if not source.text.isascii() and (
        word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", source.text)
    ):
        source.note_name(word[0])
    return Document(value)


def _bare(text: str) -> str:
    """With blanks in place of comments, so that what remains keeps its line and column."""
    return _COMMENT.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)


def _check_size(source: Source) -> None:
    bare, limits = _STRING.sub(b"", source.text.encode(errors="replace")), source.limits
    steps = np.frombuffer(bare.translate(_STEPS, _NOT_BRACKETS), np.int8)
    if steps.cumsum(dtype=np.int32).max(initial=0) > limits.max_json_depth:
        raise InvalidProblem(
            f"the JSON is nested too deeply: the limit is {limits.max_json_depth} levels"
        )
    size = _BYTES_A_LIST * len(steps) // 2 + _BYTES_A_VALUE * bare.count(b",")
    limits.check_memory(size, "reading this JSON", "send its large arrays as files")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InvalidProblem(f"the JSON gives the field {quoted(name)} twice; keep one")
        fields[name] = value
    return fields
