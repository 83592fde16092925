"""A folder for each job, on a disk or in a bucket that an fsspec URL names."""

import logging
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from smoothsdp_worker.disk import Reserve, atomically, scratch_file, sparing
from smoothsdp_worker.logs import about

MARK = ".store-"
"""How the name of a mark begins; see marks.py."""

# Calls fail quickly, so that the API can answer. Workers pause and try again by themselves.
_S3_OPTIONS = {
    "use_listings_cache": False,
    "config_kwargs": {"connect_timeout": 2, "read_timeout": 20, "retries": {"max_attempts": 0}},
}
_STORE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp")
_COPIED_BYTES = 1 << 20

_log = logging.getLogger(__name__)


class Folders:
    """Names are made by the service, never by a user. Every failure is an OSError."""

    def __init__(
        self, url: str, scratch: Path | None = None, reserve: Reserve | None = None
    ) -> None:
        """Files on their way to a remote store wait in `scratch`."""
        options: dict[str, Any] = _S3_OPTIONS if url.startswith(("s3://", "s3a://")) else {}
        self._files, root = fsspec.url_to_fs(url, **options)
        self._root, self._scratch, self._reserve = root.rstrip("/"), scratch, reserve or Reserve()
        self.is_local = isinstance(self._files, LocalFileSystem)
        if options:
            self._files.retries = 2  # s3fs repeats a call by itself, with growing pauses.

    def open(self, job_id: str, name: str) -> IO[bytes]:
        with as_os_error():
            file: IO[bytes] = self._files.open(f"{self._root}/{job_id}/{name}", "rb")
        return file

    def holds(self, name: str) -> bool:
        """False only if the store says that there is no such file."""
        with suppress(FileNotFoundError), as_os_error():
            self._files.info(f"{self._root}/{name}")
            return True
        return False

    @contextmanager
    def writing(self, job_id: str, name: str, *, is_fleeting: bool = False) -> Iterator[IO[bytes]]:
        """The file appears whole or not at all, and a local one survives a loss of power.

        A fleeting one need do neither, and does not bring back the folder of a deleted job.
        """
        path = f"{self._root}/{job_id}/{name}"
        if self.is_local:
            with (sparing if is_fleeting else atomically)(Path(path), self._reserve) as file:
                yield file
            return
        with scratch_file(self._scratch, self._reserve) as file:
            yield file
            file.seek(0)
            with as_os_error():
                self._upload(file, path)

    def remove(self, job_id: str, name: str = "") -> bool:
        """Remove one artifact, or all of a job's. False if the store did not allow it."""
        path = f"{self._root}/{job_id}/{name}".rstrip("/")
        try:
            with suppress(FileNotFoundError), as_os_error():
                if self.is_local:
                    self._files.rm(path, recursive=True)
                else:
                    # One by one: s3fs overlooks the errors in the answer to a bulk deletion.
                    for each in [path] if name else self._files.ls(path, detail=False):
                        with suppress(FileNotFoundError):
                            self._files.rm_file(each)
        except OSError as error:
            about(job_id, _log).warning("its files were not removed: %s", error)
            return False
        return True

    def keep_only(self, job_id: str, *names: str) -> None:
        with suppress(OSError), as_os_error():
            for path in self._files.ls(f"{self._root}/{job_id}", detail=False):
                if (name := path.rpartition("/")[2]) and name not in names:
                    self.remove(job_id, name)

    def check(self) -> None:
        """Raise OSError unless the store takes a file."""
        name = f".probe-{uuid.uuid4().hex}"
        try:
            self.put_mark(name)
        except OSError:
            if self.is_local:
                Path(self._root, name).unlink(missing_ok=True)
            raise
        with suppress(OSError):  # A store that refuses deletions can still take jobs.
            self.remove_mark(name)
        self.check_room()

    def check_room(self) -> None:
        """Raise OSError if the store is a disk that has only its reserve left."""
        if self.is_local:
            self._reserve.check(Path(self._root))

    def check_mounted(self, job_id: str) -> None:
        """Raise OSError if the store's place is empty. A file put there would soon be hidden."""
        root = Path(self._root)
        if self.is_local and not (root / job_id).exists() and not any(root.glob(f"{MARK}*")):
            raise OSError(0, "its files are gone, and it may not be mounted")

    def put_mark(self, name: str) -> None:
        """An empty file beside the jobs' folders, which even a full disk may take."""
        if self.is_local:
            with atomically(Path(self._root, name), self._reserve):
                return
        with as_os_error():
            self._files.pipe_file(f"{self._root}/{name}", b"")

    def remove_mark(self, name: str) -> None:
        with as_os_error():
            self._files.rm_file(f"{self._root}/{name}")

    def _upload(self, file: IO[bytes], path: str) -> None:
        remote = self._files.open(path, "wb")
        try:
            shutil.copyfileobj(file, remote, _COPIED_BYTES)
            remote.close()
        except BaseException:
            with suppress(Exception):
                remote.discard()
            remote.closed = True  # Closing would put what has been sent in the file's place.
            raise


def check_store_url(url: str) -> None:
    """Raise ValueError unless there is a library for this kind of store. Nothing connects."""
    if "://" in url:
        try:
            fsspec.get_filesystem_class(re.split("::|://", url)[0])
        except (ValueError, ImportError) as error:
            raise ValueError(f"{error}; give a folder, or s3://bucket/prefix") from None


@contextmanager
def as_os_error() -> Iterator[None]:
    """Remote stores have exceptions of their own, and zipfile calls a failed read a bad file."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause:
            if isinstance(cause, OSError) or type(cause).__module__.startswith(_STORE_LIBRARIES):
                raise OSError(f"{type(cause).__name__}: {cause}") from error
            cause = cause.__context__
        raise


def cause_of(error: OSError) -> str:
    """For users, who are not to learn the paths and addresses that its message may hold."""
    if error.strerror:
        return error.strerror
    if isinstance(error, PermissionError):
        return "it denies access; check the credentials, and what they allow"
    if isinstance(error, FileNotFoundError):
        return "a file is missing, or the bucket does not exist"
    if "CredentialsError" in str(error):
        return "no credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    return "it does not answer"
