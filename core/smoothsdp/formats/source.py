"""A file's bytes, unpacked and decoded in the one place that every reader uses."""

import codecs
import copy
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.hints import Hints
from smoothsdp.formats.packing import unpack
from smoothsdp.limits import Limits

_CONTENT_LINE = re.compile(r"^[^\S\n]*(?!//)([^\s#%][^\n#%]*).*", re.MULTILINE)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_FENCED = re.compile(r"(\s*)```[^\n]*(\n.*\n)\s*```\s*", re.DOTALL)
# Undecodable bytes come out of Python's decoder as these surrogates.
_WESTERN = {0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)}


class Line(NamedTuple):
    number: int
    text: str
    end: int
    """Where the line ends in the whole text."""


class Source:
    def __init__(self, data: bytes, limits: Limits, hints: Hints | None = None) -> None:
        self.limits, hints = limits, hints or Hints()
        self.wanted, self.field_name, self.options = hints.wanted, hints.field_name, hints.options
        self.warnings: dict[str, str] = {}
        """What was assumed, by its code."""
        self.data = unpack(data, limits, self.warn)
        self._is_code_page_guessed = False

    def warn(self, code: str, message: str) -> None:
        earlier = self.warnings.get(code)
        self.warnings[code] = f"{earlier}; {message}" if earlier and earlier != message else message

    def note_name(self, name: str) -> None:
        """Hears of a name beyond ASCII, which depends on the code page."""
        if self._is_code_page_guessed:
            self.warnings["encoding_assumed"] = (
                f"the file is not UTF-8, and was read as Windows-1252, as in {quoted(name)}; "
                "if that is wrong, save it as UTF-8, or set file_options.encoding"
            )

    @cached_property
    def text(self) -> str:
        """The text, with \\n for every kind of line ending."""
        text = self._decode().rstrip("\x1a").replace("\ufeff", "")  # DOS ends a file with Ctrl-Z.
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        fenced = _FENCED.fullmatch(text)  # As it is copied out of Markdown.
        return fenced[1] + fenced[2] if fenced else text

    def with_text(self, text: str) -> "Source":
        """The same file, tidied by a reader in a way that keeps its line numbers."""
        tidied = copy.copy(self)
        tidied.text = text
        return tidied

    def silent(self) -> "Source":
        """The same file, for a trial reading whose warnings do not count."""
        trial = copy.copy(self)
        trial.warnings = {}
        return trial

    def lines(self, after: Line | None = None) -> Iterator[Line]:
        """The lines that hold more than blanks and a comment, with those removed."""
        number, position = (after.number, after.end) if after else (1, 0)
        for match in _CONTENT_LINE.finditer(self.text, position):
            number += self.text.count("\n", position, match.start())
            position = match.end()
            yield Line(number, match[1].rstrip(), position)

    def _decode(self) -> str:
        marked = next((name for mark, name in _MARKS if self.data.startswith(mark)), None)
        encoding = marked or self.options.encoding or _evident_encoding(self.data)
        try:
            return self.data.decode(encoding)
        except UnicodeDecodeError as error:
            if self.options.encoding or not encoding.startswith("utf-8"):
                raise InvalidProblem(
                    f"byte {error.start} is not {encoding}: the file is damaged, binary, or in "
                    "another encoding, which file_options.encoding can name"
                ) from None
        self._is_code_page_guessed = True
        return self.data.decode(encoding, "surrogateescape").translate(_WESTERN)


def _evident_encoding(data: bytes) -> str:
    """UTF-16 without a mark shows in its zero bytes, and XML says what it is."""
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > min(len(data), 200) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    pattern = (
        rb"""<\?xml[^>]{0,60}encoding=["'](iso-8859-[1-9]|windows-125[0-8]|shift_jis|gbk)["']"""
    )
    declared = re.match(pattern, data, re.IGNORECASE)
    return declared[1].decode() if declared else "utf-8"
