"""What a worker does with a job id, and what it looks after between jobs."""

import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from redis import RedisError

from smoothsdp_worker.broker import Publisher
from smoothsdp_worker.disk import Reserve
from smoothsdp_worker.escort import Escort
from smoothsdp_worker.folders import Folders, cause_of
from smoothsdp_worker.leases import Leases
from smoothsdp_worker.logs import about
from smoothsdp_worker.marks import Witness
from smoothsdp_worker.parcels.borrower import borrow
from smoothsdp_worker.parcels.loans import Loans
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.solve_process import SolveProcess

_PRESENCE_SECONDS = 5
# When Redis comes back, running jobs get this many seconds to renew their leases.
_AMNESTY = 2
_DUTY_SECONDS = 0.2

_log = logging.getLogger(__name__)


class Runner:
    """A worker that cannot prove that it sees the service's store *stands down*: it takes no job,
    and does not count as ready, until it can."""

    def __init__(self, settings: Settings, process: SolveProcess) -> None:
        self._settings, self._name = settings, f"{socket.gethostname()}:{os.getpid()}"
        self._leases, self._publisher = Leases(settings), Publisher(settings)
        self._loans, self._has_job = Loans(settings), False
        reserve = Reserve(settings.disk_reserve_bytes)
        self._folders, self._process = Folders(settings.artifact_root, None, reserve), process
        self._witness, self._excuse = Witness(self._leases, self._folders), ""
        self._courier: subprocess.Popen[bytes] | None = None
        self._replacing, self._working = threading.Lock(), threading.Lock()
        self._announcing = threading.Lock()
        self.stopping = threading.Event()

    def wait_until_ready(self) -> bool:
        """Wait for the kernels. False if the solve process cannot start, or on a stop."""
        self._revive_courier()
        while not self._process.wait_until_ready(0.1):
            if self.stopping.is_set() or not self._process.is_alive:
                return False
        return True

    def begin(self) -> None:
        """Report ready, and start to look for lost and expired jobs."""
        for chore in (self._report, self._keep_house, self._sweep):
            threading.Thread(target=chore, daemon=True).start()
        with suppress(RedisError, OSError):
            if self._settings.data_dir.exists():  # If it is full, `serve` has turned the log off.
                Reserve(self._settings.disk_reserve_bytes).check(self._settings.data_dir)
            self._warn_of_forgetfulness()

    def close(self) -> None:
        self.stopping.set()
        with self._working, self._replacing:  # A job in hand goes back first.
            self._process.kill()
            if self._courier:
                self._courier.kill()
                self._courier.wait()
        with self._announcing, suppress(RedisError):
            self._leases.announce(self._name, 0)

    def run(self, job_id: str) -> None:
        with self._task(job_id):
            if self._is_on_duty():
                with self._working:
                    for each in [*self._leases.urgent(), job_id]:
                        self._run(each)
            else:
                self._publisher.publish(job_id)

    def borrow(self, job_id: str) -> None:
        """Help with a search. If this worker cannot, the lender sends another message."""
        with self._task(job_id):
            if self._is_on_duty():
                with self._working:
                    process = self._process
                    if not self.stopping.is_set() and process.wait_until_ready(1):
                        borrow(self._name, process, self._loans, self._folders, self.stopping)

    @contextmanager
    def _task(self, job_id: str) -> Iterator[None]:
        """It returns to Celery, which fetches the next message, only when it can take a job."""
        try:
            yield
            while not self.stopping.is_set() and not self._is_on_duty():
                while self._excuse and not self.stopping.wait(_DUTY_SECONDS):
                    pass
        except RedisError as error:
            about(job_id, _log).warning("Redis failed; if it waits, it is found again: %s", error)

    def _run(self, job_id: str) -> None:
        needs_message = self.stopping.is_set()
        if not needs_message and (attempt := self._leases.claim(job_id, self._name)):
            parts = self._live_process(), self._settings, self._leases, self._folders
            self._has_job = True
            try:
                needs_message = Escort(attempt, *parts, self._witness, self.stopping).run()
            finally:
                self._has_job = False
        if needs_message:
            self._publisher.publish(job_id)

    def _is_on_duty(self) -> bool:
        try:
            self._witness.prove()
        except OSError as error:
            excuse = f"its artifact store is unavailable ({cause_of(error)})"
            if excuse != self._excuse:
                _log.error("this worker stands down: %s: %s", self._settings.artifact_root, error)
            self._excuse = excuse
            return False
        if self._excuse:
            _log.info("this worker sees the artifact store, and takes jobs again")
        self._excuse = ""
        return True

    def _live_process(self) -> SolveProcess:
        with self._replacing:
            if not self._process.is_alive and not self.stopping.is_set():
                self._process.kill()
                self._process = SolveProcess(self._settings)
            return self._process

    def _revive_courier(self) -> None:
        with self._replacing:
            is_wanted = self._settings.webhook_hosts and not self.stopping.is_set()
            if is_wanted and (not self._courier or self._courier.poll() is not None):
                self._courier = subprocess.Popen(
                    [sys.executable, "-P", "-m", "smoothsdp_worker.webhooks.courier"],
                    stdin=subprocess.PIPE,
                    env=self._settings.as_environment(),
                    start_new_session=True,
                )

    def _report(self) -> None:
        """In a thread of its own, since a store that hangs must not hold up the other chores."""
        while not self.stopping.is_set():
            with suppress(RedisError):
                if self._process.wait_until_ready(0):
                    self._is_on_duty()
                    with self._announcing:
                        seconds = 0 if self.stopping.is_set() else _PRESENCE_SECONDS
                        state = self._witness.seen, self._excuse, not self._has_job
                        self._leases.announce(self._name, seconds, *state)
            self.stopping.wait(1)

    def _keep_house(self) -> None:
        amnesty = 0
        while not self.stopping.is_set():
            try:
                self._live_process()
                self._revive_courier()
                for job_id in [] if amnesty else self._leases.recover():
                    about(job_id, _log).warning("queued again after a fault")
                    self._publisher.publish(job_id)
                self._leases.workers()  # The amnesty runs only while Redis answers.
                amnesty = max(amnesty - 1, 0)
            except RedisError:
                amnesty = _AMNESTY
            except OSError as error:
                _log.error("a new process did not start: %s", error)
            self.stopping.wait(1)

    def _sweep(self) -> None:
        while not self.stopping.wait(1):
            with suppress(RedisError, OSError):
                for job_id in self._leases.collect():
                    # In another store the files would seem to be gone. A full one must be swept.
                    mark = self._leases.mark().name
                    if mark and not self._folders.holds(mark):
                        break
                    if self._folders.remove(job_id):
                        self._leases.forget_artifacts(job_id)
                    else:
                        self._leases.sweep_later(job_id)

    def _warn_of_forgetfulness(self) -> None:
        facts: Any = self._leases.redis.info()
        if not facts.get("aof_enabled") or facts.get("maxmemory_policy") != "noeviction":
            _log.warning(
                "this Redis can lose jobs; give it 'appendonly yes', 'appendfsync always' and "
                "'maxmemory-policy noeviction'"
            )
