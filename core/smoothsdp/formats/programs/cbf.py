"""The Conic Benchmark Format, with linear and semidefinite cones.

A file is a series of sections, each a keyword, a header and as many lines as the header says. It
optimises Σ⟨F_j,X_j⟩ + Σa_j·x_j + b, with functions of the same form in the cones of CON, and with
Σx_j·H_ij + D_i ⪰ 0 for each PSDCON. Indices start at 0, and an entry stands for its mirror image.
"""

import re
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from smoothsdp.arrays import Indices
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Program
from smoothsdp.formats.programs.conic import FREE, Conic, Terms, to_program, triangle_starts
from smoothsdp.formats.programs.repeats import refuse_repeats
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import Rows, read_rows, whole_numbers

_LATEST_VERSION = 4
_CONES = {"F": FREE, "L+": 1, "L-": -1, "L=": 0}
_OTHER_CONES = {
    "Q": "a second-order cone",
    "QR": "a rotated second-order cone",
    "EXP": "an exponential cone",
    "POW": "a power cone",
    "POWH": "a power cone",
    "GMEAN": "a geometric mean cone",
    "GMEANABS": "a geometric mean cone",
    "ONENORM": "a norm cone",
    "INFNORM": "a norm cone",
    "SVECPSD": "a semidefinite cone in vector form",
}
# For each list of coordinates, the sections that declare its function and its unknown. Without
# one, the function is the objective, and the unknown is the number 1.
_COORDINATES = {
    "OBJFCOORD": (None, "PSDVAR"),
    "OBJACOORD": (None, "VAR"),
    "OBJBCOORD": (None, None),
    "FCOORD": ("CON", "PSDVAR"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON", None),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON", None),
}
# The last two are SCIP-SDP's.
_RESTRICTIONS = {
    "INT": ("VAR", "integer variables"),
    "PSDVARRANK1": ("PSDVAR", "variables of rank 1"),
    "PSDCONRANK1": ("PSDCON", "constraints of rank 1"),
}
# These only give parameters to cones, which are refused where they are used.
_PARAMETERS = ["POWCONES", "POW*CONES"]
_SCALARS, _MATRICES = ["VAR", "CON"], ["PSDVAR", "PSDCON"]
_KEYWORDS = ["VER", "OBJSENSE", *_SCALARS, *_MATRICES, *_RESTRICTIONS, *_COORDINATES, *_PARAMETERS]
# A word that is alone on its line, other than the senses and the numbers that are spelled out.
_KEYWORD_LINE = re.compile(
    r"^[^\S\n]*(?!(?:MIN|MAX|NAN|INF)\b)([A-Z][\w*]*)[^\S\n]*(?:#.*)?$", re.MULTILINE | re.I
)
# What the conversion takes for each scalar, and for each entry of a matrix constraint.
_BYTES_A_SCALAR = 400


@dataclass(frozen=True)
class _Section:
    keyword: Line
    source: Source
    """The file up to the end of this section."""

    def header(self, what: str, count: int = 1) -> tuple[list[int], Line]:
        line = next(self.source.lines(self.keyword), self.keyword)
        if (numbers := whole_numbers(line, count)) is None:
            raise InvalidProblem(
                f"line {line.number}: expected {what} after {self.keyword.text}, but found "
                f"{'nothing' if line is self.keyword else quoted(line.text)}"
            )
        return numbers, line

    def rows(self, columns: list[str]) -> Rows:
        (count,), header = self.header("the number of lines")
        rows = read_rows(self.source, header, columns)
        rows.expect_count(count, f"lines of {self.keyword.text}")
        return rows

    def only_line(self) -> Line:
        lines = list(islice(self.source.lines(self.keyword), 2))
        if len(lines) != 1:
            number = (lines or [self.keyword])[-1].number
            raise InvalidProblem(f"line {number}: {self.keyword.text} takes exactly one line")
        return lines[0]


def recognises(source: Source) -> bool:
    """Where a program is wanted, any keyword will do, so that a missing VER is named."""
    lines = [line.text.upper() for line in islice(source.lines(), 3)]
    if source.wanted == "program":
        return bool(lines) and lines[0] in _KEYWORDS
    return len(lines) == 3 and lines[0] == "VER" and lines[2] in _KEYWORDS


def read(source: Source) -> Program:
    sections = _sections(source)
    _check_version(sections["VER"])
    declared = {name: _read_cones(sections.get(name)) for name in _SCALARS}
    declared |= {name: _read_sizes(sections.get(name)) for name in _MATRICES}
    _check_size(source, declared)
    none = np.zeros(0, np.int64)
    terms = [_read_terms(sections[name], declared) for name in _COORDINATES if name in sections]
    conic = Conic(
        _read_sense(sections["OBJSENSE"]), declared["VAR"], declared["CON"], declared["PSDVAR"],
        declared["PSDCON"], Terms(*map(np.concatenate, zip((none,) * 3, *terms, strict=True))),
    )  # fmt: skip
    left_out = _read_restrictions(sections, declared)
    return replace(to_program(conic, source), left_out=left_out)


def _sections(source: Source) -> dict[str, _Section]:
    text, first = source.text, next(source.lines(), None)
    if not first or first.text.upper() != "VER":
        raise InvalidProblem(f"line {first.number if first else 1}: a CBF file begins with VER")
    keywords: dict[str, Line] = {}
    starts, number = [0], 1
    for match in _KEYWORD_LINE.finditer(text):
        number += text.count("\n", starts[-1], match.start())
        line = Line(number, match[1].upper(), match.end())
        _check_keyword(line, keywords)
        keywords[line.text] = line
        starts.append(match.start())
    for name in ("VER", "OBJSENSE"):
        if name not in keywords:
            raise InvalidProblem(f"the CBF file has no section {name}, which it needs")
    ends = zip(keywords.items(), [*starts[2:], len(text)], strict=True)
    source.limits.check_memory(len(text) * len(keywords), "reading this file")
    return {name: _Section(line, source.with_text(text[:end])) for (name, line), end in ends}


def _check_keyword(line: Line, earlier: dict[str, Line]) -> None:
    if line.text == "CHANGE":
        raise InvalidProblem(
            f"line {line.number}: CHANGE begins a further problem, but a request solves only one; "
            "to solve the first, delete this line and all that follow"
        )
    if line.text not in _KEYWORDS:
        raise InvalidProblem(f"line {line.number}: {quoted(line.text)} is not a keyword of CBF")
    if line.text in earlier:
        raise InvalidProblem(
            f"line {line.number}: there is already a section {line.text}, on line "
            f"{earlier[line.text].number}"
        )


def _check_version(section: _Section) -> None:
    line, ((version,), _) = section.only_line(), section.header("the version")
    if not 1 <= version <= _LATEST_VERSION:
        raise InvalidProblem(
            f"line {line.number}: CBF version {version} is unknown; "
            f"versions 1 to {_LATEST_VERSION} are read"
        )


def _read_sense(section: _Section) -> Literal["min", "max"]:
    line = section.only_line()
    if line.text.upper() not in ("MIN", "MAX"):
        raise InvalidProblem(f"line {line.number}: expected MIN or MAX, not {quoted(line.text)}")
    return "min" if line.text.upper() == "MIN" else "max"


def _read_cones(section: _Section | None) -> Indices:
    """The cone of each scalar."""
    if not section:
        return np.zeros(0, np.int64)
    (total, count), header = section.header("the numbers of scalars and of cones", 2)
    section.source.limits.check_shape((total,))
    cones = [_read_cone(line) for line in section.source.lines(header)]
    sizes = [size for _, size in cones]
    if (sum(sizes), len(sizes)) != (total, count):
        raise InvalidProblem(
            f"line {header.number}: {section.keyword.text} declares {total} scalars in {count} "
            f"cones, but {sum(sizes)} in {len(sizes)} follow"
        )
    return np.repeat(*np.array(cones, np.int64).reshape(-1, 2).T)


def _read_cone(line: Line) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\S+)\s+(\d{1,30})", line.text, re.ASCII)):
        raise InvalidProblem(
            f"line {line.number}: expected a cone and its size, but found {quoted(line.text)}"
        )
    if (name := match[1].upper()) not in _CONES:
        what = _OTHER_CONES.get(name.rpartition(":")[2].rstrip("*"), "an unknown cone")
        raise InvalidProblem(
            f"line {line.number}: {quoted(match[1])} is {what}, which is not solved; only the "
            "cones F, L+, L- and L=, and those of PSDVAR and PSDCON, are"
        )
    return _CONES[name], int(match[2])


def _read_sizes(section: _Section | None) -> Indices:
    if not section:
        return np.zeros(0, np.int64)
    rows = section.rows(["size"])
    sizes = rows.values[:, 0]
    if (is_wrong := (sizes < 1) | (sizes != np.floor(sizes))).any():
        raise InvalidProblem(
            f"{rows.locate(int(is_wrong.argmax()))}: the size of a matrix must be a whole number "
            "from 1 on"
        )
    section.source.limits.check_shape((sum(map(int, sizes)),))
    return sizes.astype(np.int64)


def _check_size(source: Source, declared: dict[str, Indices]) -> None:
    entries, limits = int(triangle_starts(declared["PSDCON"])[-1]), source.limits
    if entries > limits.max_n:
        raise InvalidProblem(
            f"the matrices of PSDCON have {entries} entries, each of which becomes a constraint; "
            f"that is above the limit of {limits.max_n}"
        )
    scalars = entries + len(declared["VAR"]) + len(declared["CON"]) + int(declared["PSDVAR"].sum())
    limits.check_memory(_BYTES_A_SCALAR * scalars, "reading this file")


def _read_terms(section: _Section, declared: dict[str, Indices]) -> Terms:
    owners = _COORDINATES[section.keyword.text]
    columns = [f"index of {name}" for name in owners if name]
    if not columns:
        rows = read_rows(section.source, section.keyword, ["value"])
        section.only_line()
    else:
        has_matrix = any(name in _MATRICES for name in owners)
        rows = section.rows([*columns, *(["row", "column"] if has_matrix else []), "value"])
    section.source.limits.check_nonzeros(2 * len(rows.values))
    function, _ = _places(rows, 0, owners[0], declared)
    unknown, is_mirrored = _places(rows, len(columns) - 1, owners[1], declared)
    refuse_repeats(rows, np.stack([function, unknown]))
    return Terms(function, unknown, rows.values[:, -1] * (1 + is_mirrored))


def _places(
    rows: Rows, column: int, owner: str | None, declared: dict[str, Indices]
) -> tuple[Indices, Indices]:
    """Each row's function or unknown, as `Terms` counts them, and whether it is off a diagonal."""
    zeros = np.zeros(len(rows.values), np.int64)
    if owner is None:
        return zeros, zeros
    index = _indices(rows, column, len(declared[owner]), owner)
    if owner in _SCALARS:
        return 1 + index, zeros
    sizes = declared[owner]
    i, j = (_indices(rows, k, sizes[index], f"row of this {owner}") for k in (-3, -2))
    i, j = np.maximum(i, j), np.minimum(i, j)
    first = 1 + len(declared[owner.removeprefix("PSD")])
    return first + triangle_starts(sizes)[index] + i * (i + 1) // 2 + j, i != j


def _indices(rows: Rows, column: int, counts: int | Indices, what: str) -> Indices:
    values = rows.values[:, column]
    if (is_wrong := (values < 0) | (values >= counts) | (values != np.floor(values))).any():
        k = int(is_wrong.argmax())
        raise InvalidProblem(
            f"{rows.locate(k)}: {values[k]:.15g} is not the index of a {what}; the file declares "
            f"{np.broadcast_to(counts, values.shape)[k]}, counted from 0"
        )
    return values.astype(np.int64)


def _read_restrictions(
    sections: dict[str, _Section], declared: dict[str, Indices]
) -> tuple[str, ...]:
    found = []
    for name, (owner, what) in _RESTRICTIONS.items():
        section = sections.get(name)
        if section and len(_indices(section.rows(["index"]), 0, len(declared[owner]), owner)):
            found.append(f"{what} ({name}, line {section.keyword.number})")
    return tuple(found)
