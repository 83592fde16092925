"""A folder for each job, on a disk or in a bucket that an fsspec URL names."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

_S3_OPTIONS = {
    "use_listings_cache": False,
    "config_kwargs": {"connect_timeout": 2, "read_timeout": 20, "retries": {"max_attempts": 0}},
}


class Folders:
    """Names are made by the service, never by a user. Every failure is an OSError."""

    def __init__(self, url: str, scratch: Path | None = None) -> None:
        """Files on their way to a remote store wait in `scratch`."""
        options: dict[str, Any] = _S3_OPTIONS if url.startswith(("s3://", "s3a://")) else {}
        self._files, root = fsspec.url_to_fs(url, **options)
        self._root, self._scratch = root.rstrip("/"), scratch
        self._is_local = isinstance(self._files, LocalFileSystem)
        if options:
            self._files.retries = 2  # s3fs repeats a call by itself, with growing pauses.

    def open(self, job_id: str, name: str) -> IO[bytes]:
        with as_os_error():
            file: IO[bytes] = self._files.open(f"{self._root}/{job_id}/{name}", "rb")
        return file

    @contextmanager
    def writing(self, job_id: str, name: str) -> Iterator[IO[bytes]]:
        """The file appears whole or not at all, and a local one survives a loss of power."""
        path = f"{self._root}/{job_id}/{name}"
        if self._is_local:
            with _atomically(Path(path)) as file:
                yield file
            return
        with scratch_file(self._scratch) as file:
            yield file
            file.flush()
            with as_os_error():
                self._files.put_file(f"/dev/fd/{file.fileno()}", path)

    def remove(self, job_id: str, name: str = "") -> bool:
        """Remove one artifact, or all of a job's. False if the store did not allow it."""
        try:
            with suppress(FileNotFoundError), as_os_error():
                self._files.rm(f"{self._root}/{job_id}/{name}".rstrip("/"), recursive=True)
        except OSError:
            return False
        return True

    def keep_only(self, job_id: str, *names: str) -> None:
        with suppress(OSError), as_os_error():
            for path in self._files.ls(f"{self._root}/{job_id}", detail=False):
                if (name := path.rpartition("/")[2]) and name not in names:
                    self.remove(job_id, name)

    def check(self) -> None:
        """Raise OSError unless the store takes a file."""
        path = f"{self._root}/.probe-{uuid.uuid4().hex}"
        with as_os_error():
            if self._is_local:
                self._files.makedirs(self._root, exist_ok=True)
            try:
                self._files.pipe_file(path, b"probe")
            finally:
                if self._is_local:
                    Path(path).unlink(missing_ok=True)
            if not self._is_local:
                self._files.rm_file(path)


def scratch_file(folder: Path | None) -> IO[bytes]:
    """A file without a name, which not even a kill can leave behind.

    It is in this folder if that can be written to, as the system's own may be held in memory.
    """
    if folder:
        with suppress(PermissionError, FileNotFoundError):
            return tempfile.TemporaryFile(dir=folder)
    return tempfile.TemporaryFile()


@contextmanager
def as_os_error() -> Iterator[None]:
    """The libraries of remote stores have exceptions of their own."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp")):
            raise
        raise OSError(f"{type(error).__name__}: {error}") from error


@contextmanager
def _atomically(path: Path) -> Iterator[IO[bytes]]:
    partial, is_first = path.with_name(f"{path.name}.partial"), not path.parent.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    for folder in path.parents[: 1 + is_first]:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
