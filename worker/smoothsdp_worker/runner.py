"""What a worker does with a job id, and what it looks after between jobs."""

import logging
import os
import socket
import threading
from contextlib import suppress
from typing import Any

from redis import RedisError

from smoothsdp_worker.broker import Publisher
from smoothsdp_worker.escort import Escort
from smoothsdp_worker.folders import Folders
from smoothsdp_worker.leases import Leases
from smoothsdp_worker.logs import about
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.solve_process import SolveProcess

_PRESENCE_SECONDS = 5
# When Redis comes back, running jobs get this many seconds to renew their leases.
_AMNESTY = 2

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings, process: SolveProcess) -> None:
        self._settings, self._name = settings, f"{socket.gethostname()}:{os.getpid()}"
        self._leases, self._publisher = Leases(settings), Publisher(settings)
        self._folders, self._process = Folders(settings.artifact_root), process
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
        """Report ready, and start to look for lost and expired jobs."""
        self._keeper.start()
        threading.Thread(target=self._sweep, daemon=True).start()
        with suppress(RedisError):
            self._warn_of_forgetfulness()

    def close(self) -> None:
        self.stopping.set()
        if self._keeper.is_alive():
            self._keeper.join()
        with self._working:  # A job in hand goes back first.
            self._process.kill()
        with suppress(RedisError):
            self._leases.announce(self._name, 0)

    def run(self, job_id: str) -> None:
        with self._working:
            try:
                for each in [*self._leases.urgent(), job_id]:
                    self._run(each)
            except RedisError as error:
                about(job_id, _log).warning("not claimed, and left to be found again: %s", error)

    def _run(self, job_id: str) -> None:
        needs_message = self.stopping.is_set()
        if not needs_message and (attempt := self._leases.claim(job_id)):
            parts = self._live_process(), self._settings, self._leases, self._folders
            needs_message = Escort(attempt, *parts, self.stopping).run()
        if needs_message:
            self._publisher.publish(job_id)

    def _live_process(self) -> SolveProcess:
        with self._replacing:
            if not self._process.is_alive:
                self._process.kill()
                self._process = SolveProcess(self._settings)
            return self._process

    def _keep_house(self) -> None:
        amnesty = 0
        while not self.stopping.is_set():
            try:
                if self._live_process().wait_until_ready(0):
                    self._leases.announce(self._name, _PRESENCE_SECONDS)
                for job_id in [] if amnesty else self._leases.recover():
                    about(job_id, _log).warning("its worker or message was lost; queued again")
                    self._publisher.publish(job_id)
                amnesty = max(amnesty - 1, 0)
            except RedisError:
                amnesty = _AMNESTY
            except OSError as error:
                _log.error("a new solve process did not start: %s", error)
            self.stopping.wait(1)

    def _sweep(self) -> None:
        while not self.stopping.wait(1):
            with suppress(RedisError):
                for job_id in self._leases.collect():
                    if self._folders.remove(job_id):
                        self._leases.forget_artifacts(job_id)

    def _warn_of_forgetfulness(self) -> None:
        facts: Any = self._leases.redis.info()
        if not facts.get("aof_enabled") or facts.get("maxmemory_policy") != "noeviction":
            _log.warning(
                "this Redis can lose jobs; give it 'appendonly yes', 'appendfsync always' and "
                "'maxmemory-policy noeviction'"
            )
