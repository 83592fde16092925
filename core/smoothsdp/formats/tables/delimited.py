"""Text in columns: separated by commas, semicolons, tabs, bars or blanks."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.graphs.attributes import printed_weights
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables.sheet import Role, Row, Sheet, to_row
from smoothsdp.formats.text.names import LONGEST_PACKED
from smoothsdp.formats.text.notation import is_ambiguous, is_number, shows_decimal_comma

# A spreadsheet's error values begin as comments do.
_MARK = r"(?:#(?!N/A|DIV/0!|REF!|VALUE!|NAME\?|NUM!)|%|//)"
_MARK_AND_BLANK = r"(?:[#%]+|//)(?![^ \n])"
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_DECLARED = re.compile(r'\s*"?sep=([,;|\t])[^\n]*', re.IGNORECASE)
_SWAPPED_MARKS = bytes.maketrans(b",.", b".,")
_PLAIN_BYTES_A_BYTE, _CAREFUL_BYTES_A_CELL = 8, 150


class Delimited(Sheet):
    unit = "line"

    def __init__(self, source: Source) -> None:
        self.source = source
        source.limits.check_memory(_PLAIN_BYTES_A_BYTE * len(source.data), "reading this file")
        text = _without_attributes(source)
        declared = _DECLARED.match(text)
        text = text[declared.end() :] if declared else text
        # With a line end before every line, patterns begin with a literal and are found fast.
        self._text, self._comments = _without_comments("\n" + text, _MARK)
        self.separator = declared[1] if declared else _separator(self._text, source)
        if self._comments and self._has_marked_names():
            self._text, self._comments = _without_comments("\n" + text, _MARK_AND_BLANK)
            del self.head

    def _has_marked_names(self) -> bool:
        """Whether names begin as comments do, as hashtags do. It shows in the second column."""
        hidden = (_split(text, self.separator) for text in islice(self._comments.values(), 100))
        rows = [
            *(row.cells for row in self.head),
            *(cells for cells in hidden if cells and cells[0][1:2].isalpha()),
        ]
        return any(re.match(r"[#%][^\W\d]\w*$", cell) for cells in rows for cell in cells[1:2])

    def rows(self) -> Iterator[Row]:
        lines = enumerate(_lines(self._text))
        if self.separator == " ":
            rows = (to_row(number, _words(line)) for number, line in lines)
            yield from (row for row in rows if row.cells)
            return
        padded = re.compile(rf'(?<=") +(?=[{self.separator}]|$)')
        tidied = (padded.sub("", line) + "\n" if '" ' in line else line + "\n" for _, line in lines)
        reader = csv.reader(tidied, delimiter=self.separator, skipinitialspace=True, strict=True)
        number = 0
        try:
            for cells in reader:
                if (row := to_row(number, cells)).cells:
                    yield row
                number = reader.line_num
        except csv.Error as error:
            raise InvalidProblem(f"line {number}: its quotes do not pair up ({error})") from None

    def comment_above(self, row: Row) -> Row | None:
        above = [number for number in self._comments if number < row.number]
        if not above:
            return None
        cells = _split(self._comments[above[-1]].lstrip("#%/ \t"), self.separator)
        return to_row(above[-1], cells)

    def has_twice(self, cell: str) -> bool:
        return '"' in cell or self._text.find(cell, self._text.find(cell) + 1) >= 0

    def commented_rows(self, first: Row) -> list[int]:
        return [
            number
            for number, text in self._comments.items()
            if number >= first.number - 1
            and self.separator != " "
            and not re.match(_MARK_AND_BLANK, text)
            and len(to_row(number, _split(text, self.separator)).cells) == len(first.cells) > 1
        ]

    def load(self, first: Row, roles: Mapping[int, Role], width: int) -> dict[int, Array] | None:
        start = sum(len(line) + 1 for line in islice(_lines(self._text), first.number))
        body = self._text[start:].encode(errors="replace")
        if b"\0" in body or (self.separator == " " and not body.isascii()):
            return None
        sample = [row for row in self.head if row.number >= first.number]
        numbers = " ".join(row.cell(k) for row in sample for k in roles if roles[k] == "number")
        is_swapped = self.separator != "," and shows_decimal_comma(numbers)
        if is_swapped:
            body = body.translate(_SWAPPED_MARKS)
        elif self.source.options.decimal == ",":
            return None
        elif self.separator == ";" and "." in numbers:
            if all(is_ambiguous(word) for word in numbers.split() if "." in word):
                return None
        if is_swapped and self.source.options.decimal == ".":
            return None
        names = [row.cell(k) for row in sample for k in roles if roles[k] == "name"]
        size = (max(map(len, map(str.encode, names)), default=0) + 1) // 8 * 8 + 8
        while size <= LONGEST_PACKED:
            columns = self._load(body, roles, width, size)
            if columns is None:
                return None
            packed = [k for k in roles if roles[k] == "name"]
            if not any(columns[k].view(np.uint8)[size - 1 :: size].any() for k in packed):
                for k in packed if is_swapped else []:
                    swapped = columns[k].tobytes().translate(_SWAPPED_MARKS)
                    columns[k] = np.frombuffer(swapped, columns[k].dtype)
                return columns
            size *= 2  # A name was cut short.
        return None

    def _load(
        self, body: bytes, roles: Mapping[int, Role], width: int, size: int
    ) -> dict[int, Array] | None:
        types = {"number": "f8", "name": f"S{size}", "blank": "S1"}
        line = io.BytesIO(body).readline().rstrip(b"\n").decode(errors="replace")
        count = max(width, len(_split(line, self.separator)))
        roles = {**dict.fromkeys(range(width, count), "blank"), **roles}
        fields = np.dtype([(str(k), types[roles.get(k, "blank")]) for k in range(count)])
        lines = (
            body.count(b"\n", 0, max(len(body) - 100, 0)) + body[-100:].rstrip().count(b"\n") + 1
        )
        if 3 * lines * fields.itemsize > max(64 * len(body), 1 << 20):
            return None
        self.source.limits.check_memory(3 * lines * fields.itemsize, "reading this file")
        separator = None if self.separator == " " else self.separator
        options: dict[str, Any] = {"comments": None, "quotechar": '"', "encoding": "latin-1"}
        try:
            # Latin-1 passes the bytes of UTF-8 through as they are.
            table = np.loadtxt(io.BytesIO(body), fields, delimiter=separator, ndmin=1, **options)
        except ValueError:
            return None
        is_quoting_doubtful = b'"' in body and (
            len(table) != lines or body.count(b'"') % 2 or (separator and b' "' in body)
        )
        if is_quoting_doubtful or any(table[str(k)].any() for k in roles if roles[k] == "blank"):
            return None
        return {k: np.ascontiguousarray(table[str(k)]) for k in roles if roles[k] != "blank"}

    def check_careful_reading(self, width: int) -> None:
        size = _CAREFUL_BYTES_A_CELL * min(width * self._text.count("\n"), len(self._text))
        self.source.limits.check_memory(size, "reading this file", "save it as plain numbers")


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start <= len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _without_comments(text: str, mark: str) -> tuple[str, dict[int, str]]:
    """The text with its comment lines emptied, and those by their line numbers."""
    last = max(map(text.rfind, ("#", "%", "//")))
    if last < 0:
        return text, {}
    comments, pieces, number, position = {}, [], 0, 0
    end = text.find("\n", last) % (len(text) + 1)
    for match in re.compile(rf'\n[ \t]*(?:"(?=[#%] ))?({mark}[^\n]*)').finditer(text, 0, end):
        number += text.count("\n", position, match.start() + 1)
        comments[number] = match[1]
        pieces.append(text[position : match.start() + 1])
        position = match.end()
    return "".join([*pieces, text[position:]]), comments


def _without_attributes(source: Source) -> str:
    """networkx ends each edge with a dict of its attributes, of which the weight is kept."""
    text, chosen = source.text, source.options.weight
    if not re.search(r"[\s,]\{('[^\n]{0,500})?\}[ \t]*$", text[:4096], re.MULTILINE):
        return text
    weight = printed_weights(text, source)
    source.options = source.options.model_copy(update={"weight": chosen is not False and "3"})
    return re.sub(r"\{[^\n{]*\}[ \t]*$", lambda found: weight(found[0]), text, flags=re.MULTILINE)


def _words(line: str) -> list[str]:
    if '"' not in line and "#" not in line and "%" not in line:
        return line.split()
    words: list[str] = []
    for in_quotes, bare in _WORD.findall(line):
        if bare in ("#", "%", "//") or (len(words) >= 2 and bare.startswith("#")):
            break
        words.append(bare or in_quotes.strip())
    return words


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _words(line)
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [line]


def _separator(text: str, source: Source) -> str:
    """The mark that splits most lines, and of several the one that yields the most numbers."""
    lines = [line[:2000] for line in islice(filter(str.strip, _lines(text)), 60)]
    lines = lines[len(lines) // 2 :] if len(lines) > 3 else lines[-2:]
    if source.wanted == "vector" and _is_one_column_with_commas(lines):
        return ";"
    scores = {}
    for mark in "\t;|,":
        rows = [_split(line, mark) for line in lines]
        if 2 * sum(len(cells) > 1 for cells in rows) >= max(len(rows), 1):
            scores[mark] = sum(is_number(cell) for cells in rows for cell in cells)
    if not scores:
        return " "
    best = max(scores, key=scores.__getitem__)
    words = [_words(line) for line in lines]
    if best == "," and all(len(row) > 1 and _has_commas_in_numbers_only(row) for row in words):
        return " "
    if best == "\t" and all(is_number(word) for row in words for word in row):
        is_split_further = any(not is_number(cell) for line in lines for cell in _cells(line))
        return " " if is_split_further or any("\t\t" in line for line in lines) else best
    return best


def _cells(line: str) -> list[str]:
    return [cell for cell in _split(line, "\t") if cell.strip()]


def _has_commas_in_numbers_only(words: list[str]) -> bool:
    return all(is_number(word) and word[0] != "," for word in words if "," in word) and (
        len(words) > 2 or all(map(is_number, words))
    )


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Where the parts before the commas count up, they are an index instead."""
    found = [re.fullmatch(r"\s*(-?\d{1,15})(,\d+(e[+-]?\d+)?)?\s*", line, re.I) for line in lines]
    wholes = [int(match[1]) for match in found if match]
    is_index = all("," in line for line in lines) and set(np.diff(wholes)) <= {1}
    return len(wholes) == len(lines) and not is_index
