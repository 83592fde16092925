"""Rows of cells, from a text file or a workbook."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from smoothsdp.arrays import Array
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.notation import is_ambiguous

Role: TypeAlias = Literal["number", "name", "blank"]

HEAD_ROWS = 100
_HEAD_CELLS = 30_000


class Row(NamedTuple):
    number: int
    cells: list[str]
    """Stripped, and without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def to_row(number: int, cells: list[str]) -> Row:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells)


class Sheet(ABC):
    source: Source
    separator: str
    unit: str
    """What a row is called in messages."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """All that are neither blank nor comments."""

    def comment_above(self, row: Row) -> Row | None:
        """The comment just before this row, split into cells."""
        return None

    def load(self, first: Row, roles: Mapping[int, Role], width: int) -> dict[int, Array] | None:
        """These columns from this row on, at compiled speed; or None unless all is plain."""
        return None

    def check_careful_reading(self, width: int) -> None:
        """Refuses a sheet that is too large to be read cell by cell."""
        return

    def has_twice(self, cell: str) -> bool:
        """False only if a quick look shows that this text does not come again."""
        return True

    def commented_rows(self, first: Row) -> list[int]:
        """The comments among the data that are split like it, and so may be rows."""
        return []

    @cached_property
    def head(self) -> list[Row]:
        """The first rows: enough to tell the layout from."""
        rows, cells = [], 0
        for row in self.rows():
            rows.append(row)
            cells += len(row.cells)
            if len(rows) == HEAD_ROWS or (cells > _HEAD_CELLS and len(rows) >= 12):
                break
        return rows

    def at(self, row: Row) -> str:
        return f"{self.unit} {row.number}"


class Cells(Sheet):
    """Rows that are already split."""

    def __init__(self, source: Source, rows: list[Row], unit: str, separator: str = ",") -> None:
        self.source, self.unit, self.separator = source, unit, separator
        self._rows = [row for each in rows if (row := to_row(*each)).cells]

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)


def as_cell(value: Any) -> str:
    """A value of a workbook or of JSON, as text that reads as the same."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, float) and is_ambiguous(repr(value)):
        return f"{value!r}0"  # A number in a cell has no thousands mark.
    return "" if value is None else str(value)
