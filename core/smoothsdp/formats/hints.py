"""What a reader is told about a file, apart from its bytes."""

import codecs
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from pydantic import field_validator

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.options import Fields

Wanted: TypeAlias = Literal["graph", "square", "qubo", "matrix", "vector", "program", "poses"]
Duplicates: TypeAlias = Literal["merge", "sum", "mean", "max"]

# Python lists these among its codecs, but no file is saved in them.
_NOT_CODE_PAGES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined")


class FileOptions(Fields):
    """Settles what a file leaves open. A refusal or a warning names the one that is needed."""

    header: bool | None = None
    """Whether the first row of a table names its columns."""
    source: str | None = None
    """The column of an edge list that holds the first node: its heading, or its number from 1."""
    target: str | None = None
    """The column that holds the second node."""
    weight: str | Literal[False] | None = None
    """The column, or GML or GraphML attribute, that holds the weights; false for none."""
    duplicates: Duplicates | None = None
    """What repeated edges and opposite arcs come to. `merge` counts equal weights once and refuses
    unequal ones. It is the default, except for `sum` in a file that declares a multigraph."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then groups thousands."""
    encoding: str | None = None
    """Of text without a byte-order mark, such as `cp1251` or `shift_jis`."""
    sheet: str | None = None
    """The sheet of a workbook."""
    variable: str | None = None
    """The array in a .mat or .npz file; `Problem.A` is the field A of the struct Problem.
    In an OR-Library file it is the problem, such as `problem2`."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            if name is None or (
                codecs.lookup(name).name not in _NOT_CODE_PAGES and "a".encode(name)
            ):
                return name
        except (LookupError, ValueError):
            pass
        raise InvalidProblem(f"unknown encoding {quoted(name)}; use a name such as cp1252")


@dataclass(frozen=True)
class Hints:
    wanted: Wanted = "matrix"
    field_name: str = ""
    options: FileOptions = field(default_factory=FileOptions)
