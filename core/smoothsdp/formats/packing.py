"""Compressed files and archives, unpacked only once their size is known to be within the limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.limits import Limits

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_TAR_MARKS = (b"ustar\x0000", b"ustar  \x00")

_STREAMS: list[tuple[bytes, str, Callable[[io.BytesIO], Any]]] = [
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"BZh[1-9]1AY&SY", "bzip2", bz2.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
]
# What an operating system adds to an archive by itself.
_CLUTTER = re.compile(r"(.*/)?(__MACOSX/.*|\.DS_Store|\._[^/]*|Thumbs\.db|desktop\.ini)|.*/")
# What people put beside their data. KONECT describes out.NAME in meta.NAME.
_PAPERS = re.compile(
    r"(.*/)?(read[ _-]?me[^/]*|[^/]*[._-]readme(\.txt)?|citation|authors|meta\.[^/]{5,}"
    r"|(licen[cs]e|copying|copyright|notice|changelog)(-[^/.]*)?(\.txt)?"
    r"|[^/]*\.(html?|md|rst|pdf|rtf|docx?|bib|cff|png|jpe?g|svg|md5|sha256))",
    re.IGNORECASE,
)


def unpack(data: bytes, limits: Limits, warn: Callable[[str, str], None]) -> bytes:
    """The file in a gzip, bzip2 or xz stream, or an archive's one data file; else the data."""
    data = _without_compression(data, limits)
    if data[257:265] in _TAR_MARKS:
        with damage_refused("tar archive"), tarfile.TarFile(fileobj=io.BytesIO(data)) as archive:
            members = [m for m in archive if m.isfile() and not _CLUTTER.fullmatch(m.name)]
            name = _data_file([member.name for member in members], warn)
            if name is None or not (file := archive.extractfile(name)):
                return data
            limits.check_unpacked(archive.getmember(name).size)
            return _without_compression(file.read(), limits)
    names = zip_names(data, limits)
    if all(name.endswith(".npy") for name in names) or (name := _data_file(names, warn)) is None:
        return data
    return _without_compression(read_zip(data, limits)[name], limits)


def _data_file(names: list[str], warn: Callable[[str, str], None]) -> str | None:
    """The only file of an archive, or the only one that is no readme, licence or the like."""
    if len(names) == 1:
        return names[0]
    if len(found := [name for name in names if not _PAPERS.fullmatch(name)]) != 1:
        return None
    others = [name for name in names if name != found[0]]
    warn(
        "files_skipped",
        f"of the archive, {quoted(found[0])} was read, and not the {len(others)} other file(s), "
        f"whose names are not those of data: {quoted(others)}",
    )
    return found[0]


def _without_compression(data: bytes, limits: Limits) -> bytes:
    for mark, name, open_stream in _STREAMS:
        if re.match(mark, data):
            return _decompress(data, name, open_stream, limits)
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
