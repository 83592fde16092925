"""Files on a local disk, which never take the last of its space."""

import errno
import fcntl
import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

# Room for Valkey to rewrite its log, which is a few kB for each job. Small disks keep a share.
_USUAL_RESERVE_BYTES, _LARGEST_SHARE = 256 << 20, 0.1


@dataclass(frozen=True)
class Reserve:
    """The free space that no artifact may take, so that Valkey can still write.

    New jobs stop at twice the reserve, which leaves room for the results of those accepted.
    """

    chosen_bytes: int | None = None
    is_for_new_jobs: bool = False

    def size(self, place: Path | int) -> int:
        """In bytes, on the disk of this path or file descriptor."""
        size = self.chosen_bytes
        if size is None:
            disk = os.statvfs(place)
            size = min(_USUAL_RESERVE_BYTES, int(_LARGEST_SHARE * disk.f_blocks * disk.f_frsize))
        return 2 * size if self.is_for_new_jobs else size

    def check(self, place: Path | int, coming_bytes: int = 0) -> None:
        """Raise OSError unless the reserve is still free after so many more bytes."""
        size, disk = self.size(place), os.statvfs(place)
        # A file system that does not know its size reports no blocks.
        if size and disk.f_blocks and disk.f_bavail * disk.f_frsize - coming_bytes < size:
            raise OSError(
                errno.ENOSPC,
                f"the disk is nearly full, and its last {size / 2**20:.0f} MiB are reserved; "
                "delete some jobs, or free space in another way",
            )


class _SparingFile(io.FileIO):
    def __init__(self, file: Path | int, reserve: Reserve) -> None:
        super().__init__(file, "w+")
        self._reserve = reserve

    def write(self, data: Any, /) -> int:
        self._reserve.check(self.fileno(), memoryview(data).nbytes)
        return super().write(data)


def sparing(file: Path | int, reserve: Reserve) -> IO[bytes]:
    """Opens it for writing. A write that would take from the reserve raises OSError."""
    return io.BufferedRandom(_SparingFile(file, reserve))


def scratch_file(folder: Path | None, reserve: Reserve | None = None) -> IO[bytes]:
    """A file without a name, which not even a kill can leave behind.

    It is in this folder if that can be written to, as the system's own may be held in memory.
    """
    is_usable = folder and os.access(folder, os.W_OK)
    with tempfile.TemporaryFile(dir=folder if is_usable else None) as file:
        return sparing(os.dup(file.fileno()), reserve or Reserve())


@contextmanager
def atomically(path: Path, reserve: Reserve) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all, and survives a loss of power."""
    partial, is_first = path.with_name(f"{path.name}.partial"), not path.parent.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with sparing(partial, reserve) as file:
            yield file
            file.flush()
            _flush_to_drive(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    for folder in path.parents[: 1 + is_first]:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _flush_to_drive(descriptor)
        finally:
            os.close(descriptor)


def _flush_to_drive(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    os.fsync(descriptor)
    if command := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, command)
