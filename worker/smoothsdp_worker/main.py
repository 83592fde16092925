"""A Celery worker that solves one job at a time."""

import logging
import os
import signal
import threading
import time
from typing import Any

from celery import signals

from smoothsdp_worker.broker import PARCEL, SOLVE, make_celery, make_worker
from smoothsdp_worker.runner import Runner
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.solve_process import SolveProcess

_CELERY_STOP_SECONDS = 3

_log = logging.getLogger(__name__)


def run_worker(settings: Settings, process: SolveProcess) -> int:
    """Work until SIGTERM or SIGINT, and return the exit code."""
    runner = Runner(settings, process)

    def stop(*arguments: Any, **details: Any) -> None:
        runner.stopping.set()

    def solve(job_id: str) -> None:
        runner.run(job_id)

    def borrow(job_id: str) -> None:
        runner.borrow(job_id)

    # Celery takes these signals over when it starts, and passes them on.
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    signals.worker_shutting_down.connect(stop, weak=False)
    signals.worker_ready.connect(lambda **details: runner.begin(), weak=False)
    try:
        _log.info("loading the kernels; the first start compiles them, which takes a little while")
        if not runner.wait_until_ready():
            return 0 if runner.stopping.is_set() else 1
        app = make_celery(settings)
        app.task(name=SOLVE.task)(solve)
        app.task(name=PARCEL.task)(borrow)
        # A task only waits for the solve process, so it runs in the worker's own thread.
        worker = make_worker(app, "solo", 1, SOLVE, PARCEL)
        threading.Thread(target=_exit_once_stopped, args=[runner], daemon=True).start()
        worker.start()
        return int(worker.exitcode or 0)
    finally:
        runner.close()


def _exit_once_stopped(runner: Runner) -> None:
    """Celery misses a signal that comes while it starts, or while it waits for the broker."""
    runner.stopping.wait()
    time.sleep(_CELERY_STOP_SECONDS)
    runner.close()
    os._exit(0)
