"""Problems and results, as files in a store that an fsspec URL names."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING

import fsspec
from fsspec.implementations.local import LocalFileSystem

from smoothsdp import archive
from smoothsdp.limits import Limits
from smoothsdp.result import Result

if TYPE_CHECKING:
    from smoothsdp.problems.base import Problem

# A problem that was accepted opens whatever the limits are by then.
_NO_LIMITS = Limits(max_n=2**31 - 1)


class ArtifactStore:
    """A folder for each job. Names are made here, never by a user."""

    def __init__(self, url: str) -> None:
        self._files, self._root = fsspec.url_to_fs(url)

    def save_problem(self, job_id: str, problem: "Problem") -> None:
        with self._writing(job_id, "problem.npz") as file:
            archive.write(file, "problem", problem.to_document(), {})

    def load_problem(self, job_id: str) -> "Problem":
        # These load the solver, which a worker leaves to its solve process.
        from smoothsdp.inputs.reading import Reading
        from smoothsdp.problems import from_document

        with self.open(job_id, "problem.npz") as file:
            document = archive.read(file, "problem")
        return from_document(document, Reading(limits=_NO_LIMITS, opens_paths=False))

    def save_result(self, job_id: str, attempt: str, result: Result) -> str:
        """Returns the artifact's name. Each attempt has its own, so none overwrites another's."""
        name = f"result-{attempt}.npz"
        with self._writing(job_id, name) as file:
            result.save(file)
        return name

    def load_result(self, job_id: str, name: str) -> Result:
        with self.open(job_id, name) as file:
            return Result.load(file)

    def open(self, job_id: str, name: str) -> IO[bytes]:
        file: IO[bytes] = self._files.open(f"{self._root}/{job_id}/{name}", "rb")
        return file

    def remove(self, job_id: str, name: str = "") -> None:
        """Remove one artifact, or all of a job's, as far as the store allows."""
        with suppress(OSError):
            self._files.rm(f"{self._root}/{job_id}/{name}", recursive=True)

    def check(self) -> None:
        """Raise OSError unless the store takes a file."""
        path = f"{self._root}/.probe-{uuid.uuid4().hex}"
        self._files.makedirs(self._root, exist_ok=True)
        try:
            self._files.pipe_file(path, b"probe")
        finally:
            with suppress(OSError):
                self._files.rm_file(path)

    @contextmanager
    def _writing(self, job_id: str, name: str) -> Iterator[IO[bytes]]:
        """The file appears whole or not at all, and a local one survives a loss of power."""
        folder = f"{self._root}/{job_id}"
        partial, is_local = f"{folder}/{name}.partial", isinstance(self._files, LocalFileSystem)
        self._files.makedirs(folder, exist_ok=True)
        try:
            with self._files.open(partial, "wb") as file:
                yield file
            if is_local:
                _sync(partial)
            self._files.mv(partial, f"{folder}/{name}")
        except BaseException:
            with suppress(OSError):
                self._files.rm_file(partial)
            raise
        if is_local:
            _sync(folder)


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
