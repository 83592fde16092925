"""One of the processes of `smoothsdp serve`, which is started again if it dies."""

import ctypes
import logging
import signal
import subprocess
import sys
import time

_STOP_SECONDS = 30
_PR_SET_PDEATHSIG = 1
# A part that dies sooner than this after its start waits ever longer for the next, up to this.
_STEADY_SECONDS = 5

_log = logging.getLogger(__name__)


class Part:
    def __init__(
        self, name: str, command: list[str], environment: dict[str, str], lock: int
    ) -> None:
        """The process holds the descriptor `lock` for as long as it lives."""
        self.name, self._command, self._environment, self._lock = name, command, environment, lock
        self._pause = 0.0
        self._due: float | None = None
        self._start()

    @property
    def has_given_up(self) -> bool:
        """Whether it ended by itself. A kill from outside is no sign that it cannot run."""
        return (code := self._process.poll()) is not None and code >= 0

    def ending(self) -> str | None:
        """How it ended, if it has."""
        if (code := self._process.poll()) is None:
            return None
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return f"{self.name} {how}"

    def revive(self) -> None:
        if not (ending := self.ending()):
            return
        now = time.monotonic()
        if self._due is None:
            is_failing = now - self._started < _STEADY_SECONDS
            self._pause = min(2 * self._pause + 0.25, _STEADY_SECONDS) if is_failing else 0.0
            self._due = now + self._pause
            _log.warning("%s, and is started again", ending)
        if now >= self._due:
            self._due = None
            try:
                self._start()
            except OSError as error:
                _log.error("%s did not start: %s", self.name, error)

    def _start(self) -> None:
        """In a session of its own, so that Ctrl-C reaches only us; it ends if we are killed."""
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._started = time.monotonic()
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            pass_fds=[self._lock],
            start_new_session=True,
            preexec_fn=(lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)) if libc else None,
        )

    @staticmethod
    def stop_all(parts: "list[Part]") -> None:
        for part in parts:
            part._process.terminate()
        deadline = time.monotonic() + _STOP_SECONDS
        for part in parts:
            try:
                part._process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                part._process.kill()
                part._process.wait()
