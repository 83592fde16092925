"""The worker's handle on its solve process, which stays warm from one job to the next."""

import json
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from smoothsdp.cores import available_cores
from smoothsdp_worker.settings import Settings

# No kernel takes a tenth of so many seconds, unless the compiler hangs.
LONGEST_COMPILATION = 600


class ProcessDied(Exception):
    pass


class SolveProcess:
    """A process of its own, because a kernel cannot be interrupted and a solve may crash."""

    def __init__(self, settings: Settings) -> None:
        threads = str(settings.threads or available_cores())
        pools = dict.fromkeys(["OPENBLAS", "OMP", "MKL", "NUMBA"], threads)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "smoothsdp_worker.solve_child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=settings.as_environment() | {f"{k}_NUM_THREADS": v for k, v in pools.items()},
            start_new_session=True,  # Ctrl-C is for the worker, which hands the job back first.
        )
        self._answers: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._has_compiled = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def wait_until_ready(self, seconds: float) -> bool:
        """Whether it is alive with the common kernels compiled, after at most this wait."""
        return self._has_compiled.wait(seconds) and self.is_alive

    def order(self, order: dict[str, Any]) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError, ValueError):  # `receive` reports that.
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def receive(self, seconds: float) -> dict[str, Any]:
        """The next answer, or an empty one after this time."""
        try:
            line = self._answers.get(timeout=seconds)
        except queue.Empty:
            return {}
        if line is None:
            code = self._process.wait()
            how = f"killed by {signal.Signals(-code).name}" if code < 0 else f"exit code {code}"
            raise ProcessDied(how)
        answer: dict[str, Any] = json.loads(line)
        return answer

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            if lines.readline():
                self._has_compiled.set()
            for line in lines:
                if line.endswith("\n"):
                    self._answers.put(line)
        self._answers.put(None)
