"""Gets a solve process its kernels without making the first start wait for all of them.

Run as a program, this compiles half of the common kernels into the cache on disk, while the solve
process compiles the other half. It then compiles all the rest, in time that nothing else wants.
"""

import fcntl
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from numba.core import event

from smoothsdp import clock
from smoothsdp.compiling import (
    cache_folder,
    compile_common_kernels,
    compile_common_sweeps,
    compile_kernels,
)

_COMPILING = "numba:compile"
_LEAST_PRIORITY = 19


class _NotCached(BaseException):
    """No `Exception`, which the compiler or a solve might take for a fault of its own."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, _: event.Event) -> None:
        raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


class Pause(event.Listener):  # type: ignore[misc]
    """Stops the solver's clock while a kernel is compiled, and says when that begins and ends."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell = tell
        self._depth = 0  # A kernel compiles those that it calls. numba lets in one thread only.

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            clock.stop()
            self._tell(True)

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            clock.resume()
            self._tell(False)


@contextmanager
def prepared(tell: Callable[[bool], None]) -> Iterator[None]:
    """Within this the common kernels are loaded, and so are all others if the cache has them.

    Those that it lacks are compiled in the background, or else by the first job that needs them.
    """
    with ExitStack() as stack:
        if not _load_all():
            if cache_folder():
                program = [sys.executable, "-P", "-m", __name__]
                # It ends when this pipe closes, however this process ends, and so needs no Ctrl-C.
                compiler = subprocess.Popen(program, stdin=subprocess.PIPE, process_group=0)
                stack.enter_context(compiler)
                threading.Thread(target=compiler.wait, daemon=True).start()
            with _in_turn("common"):
                compile_common_kernels(sweeps=False)
                with _in_turn("sweeps"):
                    compile_common_kernels()
        stack.enter_context(event.install_listener(_COMPILING, Pause(tell)))
        yield


def compile_all() -> None:
    """Fill the cache now. Two processes share the work on the common kernels."""
    with prepared(lambda is_compiling: None):
        pass
    compile_kernels()


def _load_all() -> bool:
    with suppress(_NotCached), event.install_listener(_COMPILING, _Refusal()):
        compile_kernels()
        return True
    return False


@contextmanager
def _in_turn(name: str) -> Iterator[None]:
    """Of the workers that share a cache, one compiles, and the others then load what it left."""
    with ExitStack() as stack:
        if folder := cache_folder():
            with suppress(OSError):  # Without a lock, the work is only done twice.
                lock = stack.enter_context(Path(folder, f"{name}.lock").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with _in_turn("sweeps"):
        compile_common_sweeps()
    with _in_turn("common"):  # This only waits for the solve process to compile the other half.
        pass
    os.nice(_LEAST_PRIORITY)
    with _in_turn("all"):
        compile_kernels()


if __name__ == "__main__":
    main()
