"""A file's bytes, unpacked and decoded in the one place that every reader uses."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from smoothsdp.errors import InvalidProblem
from smoothsdp.limits import Limits

COMMENT_MARKS = "#%"

_CONTENT_LINE = re.compile(rf"^[^\S\n]*([^\s{COMMENT_MARKS}][^\n{COMMENT_MARKS}]*).*", re.MULTILINE)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class Line(NamedTuple):
    number: int
    text: str
    end: int
    """Where the line ends in the whole text."""


class Source:
    def __init__(self, data: bytes, limits: Limits) -> None:
        self.limits = limits
        self.data = _gunzip(data, limits) if data.startswith(b"\x1f\x8b") else data

    @cached_property
    def text(self) -> str:
        """The text, with \\n for every kind of line ending."""
        text = _decode(self.data).rstrip("\x1a")  # DOS ends a file with Ctrl-Z.
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def lines(self, after: Line | None = None) -> Iterator[Line]:
        """The lines that hold more than blanks and a comment, with those removed."""
        number, position = (after.number, after.end) if after else (1, 0)
        for match in _CONTENT_LINE.finditer(self.text, position):
            number += self.text.count("\n", position, match.start())
            position = match.end()
            yield Line(number, match[1].rstrip(), position)


def _gunzip(data: bytes, limits: Limits) -> bytes:
    """The size is counted first, so that a file past the limit costs no memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(1 << 20):
                limits.check_unpacked(file.tell())
            size = file.tell()
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidProblem(f"the gzip file is damaged ({error}); upload it again") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(data) >= 4:
        # UTF-16 without a mark shows in the zero bytes of its first characters.
        zeros = [byte == 0 for byte in data[:4]]
        encoding = {(0, 1, 0, 1): "utf-16-le", (1, 0, 1, 0): "utf-16-be"}.get(
            (zeros[0], zeros[1], zeros[2], zeros[3]), encoding
        )
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # In files of numbers, only comments can depend on which code page this is.
        return data.decode("latin-1")
