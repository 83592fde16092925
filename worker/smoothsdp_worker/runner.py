"""What a worker does with a job id, and what it looks after between jobs."""

import logging
import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from redis import RedisError

from smoothsdp.result import Summary
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.broker import Publisher
from smoothsdp_worker.jobs import Attempt, JobStore
from smoothsdp_worker.records import JobError, JobProgress
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.solve_process import ProcessDied, SolveProcess

_TICK_SECONDS = 0.5
_PRESENCE_SECONDS = 5

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._name = settings, f"{socket.gethostname()}:{os.getpid()}"
        self._jobs, self._publisher = JobStore(settings), Publisher(settings)
        self._artifacts = ArtifactStore(settings.artifact_root)
        self._process = SolveProcess(settings)
        self._replacing, self._working = threading.Lock(), threading.Lock()
        self._keeper = threading.Thread(target=self._keep_house, daemon=True)
        self.stopping = threading.Event()

    def wait_until_ready(self) -> bool:
        """Wait for the kernels. False if the solve process cannot start, or on a stop."""
        while not self._process.wait_until_ready(0.1):
            if self.stopping.is_set() or not self._process.is_alive:
                return False
        return True

    def begin(self) -> None:
        """Report ready, and start to look for lost jobs."""
        self._keeper.start()

    def close(self) -> None:
        self.stopping.set()
        if self._keeper.is_alive():
            self._keeper.join()
        with self._working:  # A job in hand goes back first.
            self._process.kill()
        with suppress(RedisError):
            self._jobs.announce(self._name, 0)

    def run(self, job_id: str) -> None:
        """Take the job to its end, or back to the queue."""
        with self._working:
            self._run(job_id)

    def _run(self, job_id: str) -> None:
        try:
            attempt = self._jobs.claim(job_id)
        except RedisError as error:
            _log.warning("job %s: not claimed, and left to be found again: %s", job_id, error)
            return
        if attempt is None:
            return
        _log.info("job %s: started", job_id)
        process = self._live_process()
        try:
            self._follow(attempt, process)
        except ProcessDied as death:
            message = f"the solve process died ({death}); it may have run out of memory"
            _log.warning("job %s: %s", job_id, message)
            self._retry(attempt, JobError(code="solver_crashed", message=message))

    def _follow(self, attempt: Attempt, process: SolveProcess) -> None:
        job_id = attempt.job_id
        process.order(attempt)
        while not self.stopping.is_set():
            answer = process.receive(min(_TICK_SECONDS, self._settings.lease_seconds / 4))
            if "result" in answer:
                self._succeed(attempt, answer["result"], Summary.model_validate(answer["summary"]))
                return
            if "error" in answer:
                self._fail(attempt, JobError.model_validate(answer["error"]))
                return
            progress = JobProgress.model_validate(answer["progress"]) if answer else None
            # While Redis is away the solve goes on: the lease may still be ours afterwards.
            with suppress(RedisError):
                if not self._jobs.heartbeat(attempt, progress):
                    _log.warning("job %s: the lease was lost, so this attempt ends", job_id)
                    process.kill()
                    return
        process.kill()
        if self._persist(lambda: self._jobs.hand_back(attempt)):
            _log.info("job %s: handed back", job_id)
            self._publisher.publish(job_id)

    def _succeed(self, attempt: Attempt, result: str, summary: Summary) -> None:
        is_recorded = self._persist(lambda: self._jobs.succeed(attempt, result, summary))
        if is_recorded:
            seconds = summary.stats.solve_seconds
            _log.info("job %s: %s after %.3f s", attempt.job_id, summary.status, seconds)
        elif is_recorded is False:
            self._artifacts.remove(attempt.job_id, result)

    def _fail(self, attempt: Attempt, error: JobError) -> None:
        _log.warning("job %s: %s", attempt.job_id, error.message)
        if error.code == "storage_error":
            self._retry(attempt, error)
        else:
            self._persist(lambda: self._jobs.fail(attempt, error))

    def _retry(self, attempt: Attempt, error: JobError) -> None:
        if self._persist(lambda: self._jobs.retry(attempt, error)):
            self._publisher.publish(attempt.job_id)

    def _persist(self, write: Callable[[], bool]) -> bool | None:
        """Repeat a write until Redis takes it; None if the worker stops before that."""
        while True:
            with suppress(RedisError):
                return write()
            if self.stopping.wait(_TICK_SECONDS):
                return None

    def _live_process(self) -> SolveProcess:
        with self._replacing:
            if not self._process.is_alive:
                self._process.kill()
                self._process = SolveProcess(self._settings)
            return self._process

    def _keep_house(self) -> None:
        while not self.stopping.is_set():
            with suppress(RedisError):
                if self._live_process().wait_until_ready(0):
                    self._jobs.announce(self._name, _PRESENCE_SECONDS)
                for job_id in self._jobs.recover():
                    _log.warning("job %s: its worker or message was lost; queued again", job_id)
                    self._publisher.publish(job_id)
            self.stopping.wait(1)
