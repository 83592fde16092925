"""dimod's COO: lines `i j bias`, from 0, in which i = j marks a linear term.

A comment such as `# vartype=SPIN` says what the variables are. dimod leaves it out by default, and
then only the field that the file is sent as can tell.
"""

import re
from itertools import islice
from typing import Literal

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import read_rows

Variables = Literal["binary", "spin"]

_OF_FIELD: dict[str, Variables] = {"Q": "binary", "J": "spin"}
_VARTYPE = re.compile(r"vartype\s*[:=]\s*(?:Vartype\.)?([-.\w]+)")
_TERM = re.compile(r"\d+\s+\d+\s+[-+.\d]\S*", re.A)
_AS_DIMOD_WRITES = re.compile(r"\d+ \d+ -?\d+\.\d{6}", re.A)
# So many lines are enough to tell a list of terms from a table, whose rows would number three.
_SAMPLE = 20


def is_declared(source: Source) -> bool:
    """Whether a comment names the variables, and a reader of tables would lose by ignoring it."""
    if "vartype" not in source.text or not (declared := _vartypes(source)):
        return False
    first = next(source.lines(), None)
    if first is None or _TERM.fullmatch(first.text):
        return True
    is_as_expected = {name for name, _ in declared} == {_expected(source)}
    return source.wanted == "qubo" and not is_as_expected and first.text[0] not in "[{"


def recognises(source: Source) -> bool:
    if is_declared(source):
        return True
    if not (expected := _expected(source)):
        return False
    lines = [line.text for line in islice(source.lines(), _SAMPLE)]
    # Other lists of entries are a matrix as Q. As J, their diagonal would be lost in that way.
    pattern = _TERM if expected == "spin" and len(lines) != 3 else _AS_DIMOD_WRITES
    return bool(lines) and all(map(pattern.fullmatch, lines))


def read(source: Source) -> Model:
    variables = _variables(source)
    try:
        rows = read_rows(source, Line(1, "", 0), terms.COLUMNS)
    except InvalidProblem as error:
        raise InvalidProblem(f"{error} (read as dimod's COO, of {variables} variables)") from None
    ends = rows.values[:, :2]
    if (wrong := ((ends < 0) | (ends % 1 != 0)).any(axis=1)).any():
        raise InvalidProblem(
            f"{rows.locate(int(wrong.argmax()))}: dimod's COO numbers its variables 0, 1, 2, …"
        )
    source.limits.check_shape((n := int(ends.max(initial=-1)) + 1,))
    terms.warn_of_constant(source)
    return Model(terms.listed(rows, n, 0), variables)


def _vartypes(source: Source) -> list[tuple[str, Line]]:
    found = ((_VARTYPE.search(line.text), line) for line in terms.comments(source))
    return [(match[1].lower(), line) for match, line in found if match]


def _expected(source: Source) -> Variables | None:
    return _OF_FIELD.get(source.field_name) if source.wanted == "qubo" else None


def _variables(source: Source) -> Variables:
    declared = _vartypes(source)
    for name, line in declared:
        if name not in _OF_FIELD.values() or name != declared[0][0]:
            raise InvalidProblem(
                f"line {line.number}, {quoted(line.text)}: dimod's COO has one vartype, which is "
                "SPIN or BINARY"
            )
    if declared:
        return "spin" if declared[0][0] == "spin" else "binary"
    variables = _expected(source) or "binary"
    source.warn(
        "vartype_assumed",
        f"the file was read as dimod's COO, of {variables} variables that are numbered from 0, "
        f"with i i marking a linear term; a first line '# vartype={variables.upper()}' confirms it",
    )
    return variables
