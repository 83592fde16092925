"""Arrays as numpy, PyTorch, MATLAB, Octave and R print them, and Python's lists of tuples."""

import re

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables.sheet import Cells, Row
from smoothsdp.formats.text.notation import is_number

_ASSIGNED = r"(?:(?:>>>? *)?\w+ *=\s*|Out\[\d+\]:\s*)?"
_CALL = r"(?:\w+\.)?(?:array|matrix|tensor|EdgeView)\("
_OPENING = re.compile(rf"\s*({_ASSIGNED})({_CALL}\s*)?(?=[\[(])")
_CLOSING = re.compile(r"[\s,]*(?:(?:dtype|shape|device)=(?:\([\d, ]*\)|[^,)]*)[\s,]*)*\)?\s*;?\s*")
# What JSON never has outside its strings, and a printed array does.
_NOT_JSON = re.compile(r"[\d.'e]\s+[-+\d.'TF]|[;'(]|\d\.(?!\d)|True|False|\]\s*\[|\.\.\.")
_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[^\s,;\[\]()]+(?: +[+-][\d.e+-]+j)?|[;\n\[\]()]""")
_SCALE = re.compile(r"1\.0+(e[+-]\d+) \*")
_COLUMNS = re.compile(r"Columns? \d+(?: (?:through|and) \d+)?:?|(?:\[,\d+\] *)+")
_R_ROW = re.compile(r"^\[\d+,\]")
_BYTES_A_BYTE = 60


def recognises(source: Source) -> bool:
    head = re.sub(r"(?m)^\s*(#|%|//).*", "", source.text[:4096])
    if _is_display(head):
        return True
    if not (opening := _OPENING.match(head)) or "{" in head:
        return False
    rest = re.sub(r'"[^"]*"|//.*|#.*|/\*.*?\*/', "", head[opening.end() :])
    if opening[1] or opening[2]:
        return True
    if rest[0] == "(":
        return re.match(r"\([^(),]+, [^()]+\),? *(\n|$)", rest) is not None
    return re.match(r"\[\s*([-+.\d'\[(]|True|False)", rest) is not None and (
        _NOT_JSON.search(rest) is not None
    )


def open_printed(source: Source) -> Cells:
    source.limits.check_memory(_BYTES_A_BYTE * len(source.text), "reading this file")
    text = re.sub(r"(?m)^[ \t]*(#|%|//).*", "", source.text)
    rows = _of_display(text) if _is_display(text[:4096]) else _of_brackets(text)
    for row in rows:
        if "..." in row.cells:
            raise InvalidProblem(
                f"line {row.number}: '...' stands for entries that were not printed; save the "
                "array with numpy.save or numpy.savetxt"
            )
    if source.wanted == "graph" and len(rows) == 2 and len(rows[0].cells) == len(rows[1].cells) > 3:
        source.warn("format_assumed", "each column of this array of two rows was taken as an edge")
        pairs = zip(rows[0].cells, rows[1].cells, strict=True)
        rows = [Row(rows[0].number, list(pair)) for pair in pairs]
    if source.options.header is None:
        source.options = source.options.model_copy(update={"header": False})
    return Cells(source, rows, "line", " ")


def _is_display(head: str) -> bool:
    lines = [line.strip() for line in head.split("\n") if line.strip()][:3]
    is_named = (
        len(lines) > 1 and re.fullmatch(r"\w+ =", lines[0]) and is_number(lines[1].split()[0])
    )
    return bool(is_named or any(_SCALE.fullmatch(x) or _COLUMNS.fullmatch(x) for x in lines))


def _of_display(text: str) -> list[Row]:
    """MATLAB prints a common factor first, and, like R, a wide matrix in groups of columns."""
    groups: list[list[Row]] = [[]]
    exponent = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        is_first = not any(groups)
        if is_first and (scale := _SCALE.fullmatch(line)):
            exponent = scale[1]
        elif _COLUMNS.fullmatch(line):
            groups.append([])
        elif line and not (is_first and line.endswith("=")):
            cells = re.sub(r" ([+-]) +(\S+)i", rf"{exponent}\1\2i", _R_ROW.sub("", line)).split()
            scaled = [re.sub(r"i?$", rf"{exponent}\g<0>", cell, count=1) for cell in cells]
            groups[-1].append(Row(number, scaled))
    groups = [group for group in groups if group]
    if len(set(map(len, groups))) > 1:
        raise InvalidProblem("the groups of columns differ in their numbers of rows")
    parts = zip(*groups, strict=True)
    return [Row(part[0].number, [cell for row in part for cell in row.cells]) for part in parts]


def _of_brackets(text: str) -> list[Row]:
    """A row ends at its bracket. In MATLAB's single pair, it ends at ; or with its line."""
    if not (opening := _OPENING.match(text)):
        raise InvalidProblem("a printed array begins with a bracket, and this file does not")
    start, end = opening.end(), max(text.rfind("]"), 0) + 1
    end = len(text) if text[start] == "(" else end
    if not _CLOSING.fullmatch(text, end):
        raise InvalidProblem(f"the printed array is followed by {quoted(text[end:].strip())}")
    body = text[start:end]
    is_flat = body.count("[") + body.count("(") == 1
    ends = {"]", ")", ";", "\n"} if is_flat and (opening[1] or ";" in body) else {"]", ")"}
    cells: list[str] = []
    rows, depth, number = [], 0, text.count("\n", 0, start) + 1
    for token in _TOKEN.findall(body):
        depth += (token in "[(") - (token in "])")
        if depth > 2:
            raise InvalidProblem(f"line {number}: the array has more than two dimensions")
        if token in ends and cells:
            rows.append(Row(number, cells))
            cells = []
        elif token not in "[]();\n":
            cells.append(token.strip("'\"") if token[0] in "'\"" else token.replace(" ", ""))
        number += token == "\n"
    if depth or cells:
        raise InvalidProblem("the brackets do not pair up; the file may have been cut short")
    return rows
