"""Compressed files and archives, unpacked only once their size is known to be within the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from smoothsdp.errors import InvalidProblem
from smoothsdp.limits import Limits

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

_STREAMS: list[tuple[bytes, str, Callable[[io.BytesIO], Any]]] = [
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"BZh[1-9]1AY&SY", "bzip2", bz2.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
]
_CLUTTER = re.compile(r"__MACOSX/.*|(.*/)?\.DS_Store|.*/")


def unpack(data: bytes, limits: Limits) -> bytes:
    """The file inside a gzip, bzip2 or xz stream, or alone in a zip archive; else the data."""
    for mark, name, open_stream in _STREAMS:
        if re.match(mark, data):
            data = _decompress(data, name, open_stream, limits)
            break
    if len(names := zip_names(data, limits)) == 1 and not names[0].endswith(".npy"):
        return read_zip(data, limits)[names[0]]
    return data


def _decompress(
    data: bytes, name: str, open_stream: Callable[[io.BytesIO], Any], limits: Limits
) -> bytes:
    try:
        with open_stream(io.BytesIO(data)) as file:
            while file.read(1 << 20):
                limits.check_unpacked(file.tell())
            size = file.tell()
            file.seek(0)
            return bytes(file.read(size))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InvalidProblem(f"the {name} file is damaged ({error}); upload it again") from None


def zip_names(data: bytes, limits: Limits) -> list[str]:
    """The files in a zip archive. Other data has none."""
    if not data.startswith(ZIP_MARKS):
        return []
    with _opened(data, limits) as archive:
        return [name for name in archive.namelist() if not _CLUTTER.fullmatch(name)]


def read_zip(data: bytes, limits: Limits) -> dict[str, bytes]:
    files = {}
    with _opened(data, limits) as archive:
        for member in archive.infolist():
            if not _CLUTTER.fullmatch(member.filename):
                with archive.open(member) as file:
                    files[member.filename] = file.read(member.file_size)
    return files


@contextmanager
def _opened(data: bytes, limits: Limits) -> Iterator[zipfile.ZipFile]:
    with damage_refused("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        yield archive


@contextmanager
def damage_refused(what: str) -> Iterator[None]:
    """Around a library's parser, which has a dozen ways to report damage."""
    try:
        yield
    except (InvalidProblem, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise InvalidProblem(f"the {what} is damaged ({cause})") from None
