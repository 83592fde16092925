"""LP files whose variables are binary, and which have no constraints.

The objective is like `obj: 2 x - y + [ 4 x * y - 2 y ^ 2 ] / 2 + 3`, and `\\` begins a comment.
"""

import re
from collections.abc import Iterator
from textwrap import dedent
from typing import NamedTuple

import numpy as np

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Source

_SENSE = r"(?:min|max)(?:imi[sz]e|imum)?"
_OTHERS = (
    r"subject to|such that|s\.t\.|st\.?|bounds?|binary|binaries|bin|generals?|gen|integers?"
    r"|semi-continuous|semis?|sos|lazy constraints|user cuts|end"
)
_FIRST = re.compile(rf"\s*(?:{_SENSE}|subject to)\s", re.I)
_LATER = re.compile(rf"^[ \t]*(?:{_OTHERS})[ \t]*$", re.I | re.M)
# An indented word is a variable, whatever its name.
_SECTION = re.compile(rf"^(?:{_SENSE}|{_OTHERS})(?!\S)", re.I | re.M)
_COMMENT = re.compile(r"\\.*")

_NAME = r"[^-+*^\[\]/:<>=\s\d.][^-+*^\[\]:<>=\s]*+"
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_LABEL = re.compile(r"\s*+[^\s:]++\s*+:")
_TERM = re.compile(
    rf"\s*+(?P<sign>[-+]?)\s*+(?:(?P<opens>\[)|(?P<size>{_NUMBER})?\s*+"
    rf"(?:(?P<first>{_NAME})(?:\s*+\*\s*+(?P<second>{_NAME})|\s*+(?P<square>\^)\s*+2(?![\d.]))?)?)"
)
_CLOSING = re.compile(r"\s*+\]\s*+/\s*+2(?![\d.])")
_ZERO, _ONE = r"0(?:\.0*)?", r"1(?:\.0*)?"
_IDLE_BOUND = re.compile(rf"(?:{_ZERO}\s*<=\s*)?{_NAME}(?:\s*<=\s*{_ONE})?|{_NAME}\s*>=\s*{_ZERO}")
_REMEDY = (
    "only LP files in binary variables without constraints are read. dimod converts linear "
    "constraints to penalties and integers to bits, and negates an objective that is maximised: "
    "send the JSON of "
    "dimod.cqm_to_bqm(dimod.lp.load(path))[0].to_serializable()"
)
# Python's objects for the terms, for each character of the file.
_BYTES_A_CHARACTER = 30


class _Section(NamedTuple):
    name: str
    body: str
    line: int

    def fault(self, position: int, cause: str) -> InvalidProblem:
        """The refusal of what follows this position."""
        rest = self.body[position:].lstrip()
        line = self.line + self.body.count("\n", 0, len(self.body) - len(rest))
        found = quoted(rest.partition("\n")[0].strip())
        return InvalidProblem(f"line {line} of this LP file, at {found}: {cause}")


def recognises(source: Source) -> bool:
    is_begun = _FIRST.match(_COMMENT.sub("", source.text[: terms.HEAD]))
    return bool(is_begun and _LATER.search(source.text))


def read(source: Source) -> Model:
    source.limits.check_memory(_BYTES_A_CHARACTER * len(source.text), "reading this file")
    sections = _sections(dedent(_COMMENT.sub("", source.text)))
    objective = sections.pop(0) if re.fullmatch(_SENSE, sections[0].name) else _Section("", "", 1)
    names = list(dict.fromkeys(name for section in sections for name in _binaries(section)))
    source.limits.check_shape((len(names),))
    index, offset, listed = {name: k for k, name in enumerate(names)}, 0.0, []
    for position, variables, value in _terms(objective):
        if others := [name for name in variables if name not in index]:
            raise objective.fault(position, f"{quoted(others[0])} is not binary; {_REMEDY}")
        if variables:
            listed.append((index[variables[0]], index[variables[-1]], value))
        else:
            offset += value
    table = np.array(listed, float).reshape(-1, 3)
    row, col = table[:, :2].T.astype(np.int32)
    whole = terms.summed(len(names), row, col, table[:, 2], np.array(names, dtype=object))
    return Model(whole, "binary", offset, "max" if objective.name.startswith("max") else "min")


def _sections(text: str) -> list[_Section]:
    marks = list(_SECTION.finditer(text))
    if not marks or text[: marks[0].start()].strip():
        raise InvalidProblem("an LP file begins with Minimize or Maximize, at the start of a line")
    if marks[-1][0].lower() != "end":
        raise InvalidProblem("this LP file does not close with End; it may have been cut short")
    sections, line, position = [], 1, 0
    for mark, end in zip(marks, [*(each.start() for each in marks[1:]), None], strict=True):
        line += text.count("\n", position, mark.start())
        position = mark.start()
        sections.append(_Section(mark[0].lower(), text[mark.end() : end], line))
    return sections


def _binaries(section: _Section) -> list[str]:
    """The variables that a section declares. One that restricts them further is refused."""
    if section.name.startswith("bin"):
        return section.body.split()
    for line in re.finditer(r"\S.*", section.body):
        if not (section.name.startswith("bound") and _IDLE_BOUND.fullmatch(line[0].rstrip())):
            raise section.fault(line.start(), f"it has a section '{section.name}'; {_REMEDY}")
    return []


def _terms(objective: _Section) -> Iterator[tuple[int, list[str], float]]:
    """The position, the variables and the coefficient of each term."""
    text = objective.body.rstrip()
    position = label.end() if (label := _LABEL.match(text)) else 0
    bracket, is_first = 0.0, True  # Inside brackets, `bracket` is the factor of their terms.
    while position < len(text) or bracket:
        if bracket and (closing := _CLOSING.match(text, position)):
            position, bracket, is_first = closing.end(), 0.0, False
            continue
        term = _TERM.match(text, position)
        assert term is not None  # All of its parts are optional.
        second = term["first"] if term["square"] else term["second"]
        is_term = term["opens"] or term["size"] or term["first"]
        if not is_term or not (term["sign"] or is_first) or bool(second) != bool(bracket):
            raise objective.fault(
                position, "expected terms such as '+ 2 x', and products as '+ [ 4 x * y ] / 2'"
            )
        sign = -1.0 if term["sign"] == "-" else 1.0
        if term["opens"]:
            bracket = sign / 2
        else:
            variables = [name for name in (term["first"], second) if name]
            yield position, variables, sign * (bracket or 1) * float(term["size"] or 1)
        position, is_first = term.end(), bool(term["opens"])
