"""Rows of cells, from a text file or a workbook."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from smoothsdp.arrays import Array
from smoothsdp.formats.source import Source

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
