"""OR-Library's bqp files: the number of problems, and for each `variables terms` and its lines.

The lines `i j value` are one triangle of a symmetric Q, from 1, and xᵀQx is maximised.
"""

import re
from collections.abc import Iterator
from itertools import islice

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Model
from smoothsdp.formats.qubos import terms
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import whole_numbers

_HEADER = re.compile(r"\n[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]*(?:[#%].*)?$", re.M | re.A)


def recognises(source: Source) -> bool:
    """A triangular table or an adjacency list may begin alike."""
    lines = list(islice(source.lines(), 4))
    widths = [len(line.text.split(maxsplit=3)) for line in lines]
    if widths[:3] != [1, 2, 3] or widths[3:] > [3]:
        return False
    if not (whole_numbers(lines[0], 1) and whole_numbers(lines[1], 2)):
        return False
    try:
        return (source.wanted == "qubo" and len(lines) > 3) or bool(_problems(source.silent()))
    except InvalidProblem:
        return False


def read(source: Source) -> Model:
    try:
        problems = _problems(source)
    except InvalidProblem as error:
        raise InvalidProblem(f"{error} (read as an OR-Library file)") from None
    terms.warn_of_constant(source)
    return Model(_chosen(problems, source.options.variable), "binary", sense="max")


def _problems(source: Source) -> list[Entries]:
    top = list(islice(source.lines(), 2))
    if len(top) < 2 or not (count := whole_numbers(top[0], 1)) or not whole_numbers(top[1], 2):
        raise InvalidProblem(
            "it must begin with the number of problems, and then a line 'variables terms'"
        )
    problems = [
        terms.triangle(terms.counted_rows(part, header, n, size), n, 1)
        for part, header, n, size in _parts(source, top[0])
    ]
    if [len(problems)] != count or not problems:
        raise InvalidProblem(
            f"line {top[0].number} says {count[0]} problem(s), but {len(problems)} follow"
        )
    return problems


def _parts(source: Source, top: Line) -> Iterator[tuple[Source, Line, int, int]]:
    """For each problem: its text, which ends where the next begins, its header and its sizes."""
    number, position, text = top.number, top.end, source.text
    header = _HEADER.search(text, position)
    first = next(source.lines(top))
    if header and header.end() != first.end:
        raise InvalidProblem(f"line {first.number}: write its two numbers in plain digits")
    while header:
        following = _HEADER.search(text, header.end())
        number += text.count("\n", position, header.end())
        position = header.end()
        part = source.with_text(text[position : following.start() if following else None])
        yield part, Line(number, header[0].strip(), 0), int(header[1]), int(header[2])
        header = following


def _chosen(problems: list[Entries], name: str | None) -> Entries:
    if name is None and len(problems) == 1:
        return problems[0]
    by_number = {str(k): problem for k, problem in enumerate(problems, 1)}
    if (number := (name or "").lower().removeprefix("problem").strip()) in by_number:
        return by_number[number]
    unknown = f", and none is called {quoted(name)}" if name else ""
    raise InvalidProblem(
        f"this OR-Library file holds {len(problems)} problem(s){unknown}; set "
        f"file_options.variable to one of problem1 to problem{len(problems)}"
    )
