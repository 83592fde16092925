"""One attempt at a job, as the worker sees it: between the solve process and the job's record."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from redis import RedisError

from smoothsdp.history import History
from smoothsdp.jobs import JobError, JobProgress
from smoothsdp.result import Sample, SearchSample, Summary
from smoothsdp.solver.control import Progress
from smoothsdp_worker.folders import Folders
from smoothsdp_worker.leases import Attempt, Lease, Leases
from smoothsdp_worker.logs import about
from smoothsdp_worker.marks import Witness
from smoothsdp_worker.records import PROBLEM
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.solve_process import LONGEST_COMPILATION, ProcessDied, SolveProcess

_TICK_SECONDS = 0.5
# A solve that ends within the first time need not have its progress recorded.
_FIRST_HEARTBEAT_SECONDS = 0.05
_SUSPEND_SECONDS = 20
_ABANDON_SECONDS = 2
# A search is sampled whenever its time has grown by this factor.
_SAMPLE_SPACING = 1.05
# Another try would end alike.
_FINAL_ERRORS = ("out_of_memory", "internal_error", "storage_error")


class Escort:
    def __init__(
        self,
        attempt: Attempt,
        process: SolveProcess,
        settings: Settings,
        leases: Leases,
        folders: Folders,
        witness: Witness,
        stopping: threading.Event,
    ) -> None:
        self._attempt, self._process, self._settings = attempt, process, settings
        self._leases, self._folders, self._stopping = leases, folders, stopping
        self._log = about(attempt.job_id, logging.getLogger(__name__))
        self._began, self._history = time.monotonic(), History()
        self._search_began, self._next_sample = math.inf, 0.0
        self._progress: Progress | None = None
        self._checkpoint, self._superseded = attempt.checkpoint, attempt.checkpoint
        self._signals: set[str] = set()
        self._witness, self._kill_at = witness, math.inf
        self._compiling_since: float | None = None
        self._holding: str | None = None
        """Once the solve has ended: why its result is not saved yet, if there is a reason."""

    def run(self) -> bool:
        """Take the job to its end, or back to the queue. True if it then needs a message."""
        self._log.info("started, attempt %d", self._attempt.number)
        self._process.order(asdict(self._attempt))
        try:
            answer = self._follow()
        except ProcessDied as death:
            message = f"the solve process died ({death}); it may have run out of memory"
            answer = {"error": {"code": "solver_crashed", "message": message}}
            if self._stopping.is_set():  # One that is just starting does not yet ignore SIGTERM.
                answer = {}
        if "abandon" in self._signals:
            self._discard()
        elif "result" in answer:
            self._succeed(answer["result"], Summary.model_validate(answer["summary"]))
        elif "error" in answer:
            return self._fail(JobError.model_validate(answer["error"]))
        elif "unread" in answer:
            self._postpone(answer["unread"], answer["is_missing"])
        else:
            self._log.info("handed back")
            return bool(self._persist(lambda: self._leases.hand_back(self._attempt)))
        return False

    def _follow(self) -> dict[str, Any]:
        """The last answer of the solve process."""
        grace = self._settings.stop_grace_seconds
        pause, tick = _FIRST_HEARTBEAT_SECONDS, min(_TICK_SECONDS, self._settings.lease_seconds / 4)
        while time.monotonic() < self._kill_at + self._excused():
            answer = self._process.receive(pause)
            if answer.keys() & {"result", "error", "abandoned", "unread"}:
                return answer
            if "suspended" in answer and self._holding is None:
                break
            if "holding" in answer:
                self._hold(answer["holding"])
            if "compiling" in answer:
                self._kill_at += self._excused()
                self._compiling_since = time.monotonic() if answer["compiling"] else None
            if "seconds" in answer:
                self._kill_in(max(answer["seconds"], 0) + grace)
            self._progress = (
                Progress(**answer["progress"]) if "progress" in answer else self._progress
            )
            self._checkpoint = answer.get("checkpoint", self._checkpoint)
            if self._stopping.is_set():
                self._signal("suspend", _SUSPEND_SECONDS)
            is_early = time.monotonic() < self._began + _FIRST_HEARTBEAT_SECONDS
            if is_early and "checkpoint" not in answer:
                continue
            pause, lease = tick, self._heartbeat()
            if lease == "cancelled" and self._holding is None:
                self._signal("cancel", grace)
            elif lease == "lost":
                self._signal("abandon", _ABANDON_SECONDS)
        self._process.kill()
        if "suspend" in self._signals:
            return {}
        message = f"the solve went on for {grace:g} s after its time was up, and was killed"
        return {"error": {"code": "overran", "message": message}}

    def _excused(self) -> float:
        """The seconds that the kernel which is being compiled has taken, if the job is to go on."""
        if self._compiling_since is None or self._signals & {"suspend", "abandon"}:
            return 0.0
        return min(time.monotonic() - self._compiling_since, LONGEST_COMPILATION)

    def _hold(self, cause: str) -> None:
        """A finished result is worth waiting for, however long the store takes."""
        self._holding = cause
        if not self._signals & {"suspend", "abandon"}:
            self._kill_at = math.inf
        if cause:
            self._witness.distrust()

    def _heartbeat(self) -> Lease | None:
        """None while Redis is away. The solve goes on then: the lease may still be ours."""
        latest, is_own = self._progress, self._checkpoint != self._attempt.checkpoint
        progress = JobProgress(**asdict(latest)) if latest else None
        delay = self._holding and _delay("its result cannot be saved yet", self._holding)
        try:
            sample = self._sample(latest) if latest else None
            lease = self._leases.heartbeat(self._attempt, progress, sample, self._checkpoint, delay)
        except RedisError:
            return None
        self._progress = None
        if lease != "lost" and is_own and self._superseded:
            # In the background: a store that hangs must not cost the lease.
            where = self._attempt.job_id, self._superseded
            threading.Thread(target=self._folders.remove, args=where, daemon=True).start()
            self._superseded = None
        return lease

    def _sample(self, progress: Progress) -> Sample | SearchSample | None:
        """A point for the figures of the running job, if this is worth one."""
        if progress.bound is None:
            return self._history.note(progress)
        self._search_began = min(self._search_began, now := time.monotonic())
        if (seconds := now - self._search_began) < self._next_sample:
            return None
        self._next_sample = _SAMPLE_SPACING * seconds
        return SearchSample(seconds=seconds, value=progress.objective, bound=progress.bound)

    def _signal(self, signal: str, seconds: float) -> None:
        """Tell the solve process once, and kill it unless it has obeyed in this time."""
        if signal not in self._signals:
            self._signals.add(signal)
            self._process.order({"signal": signal})
            self._kill_in(seconds)

    def _kill_in(self, seconds: float) -> None:
        self._kill_at = min(self._kill_at, time.monotonic() + seconds)

    def _succeed(self, result: str, summary: Summary) -> None:
        is_recorded = self._persist(lambda: self._leases.succeed(self._attempt, result, summary))
        if is_recorded:
            seconds = summary.search.seconds if summary.search else summary.stats.solve_seconds
            self._log.info("%s after %.3f s", (summary.search or summary).status, seconds)
            if self._checkpoint or self._attempt.number > 1 or summary.search:
                self._folders.keep_only(self._attempt.job_id, PROBLEM, result)
        elif is_recorded is False:
            self._discard()

    def _fail(self, error: JobError) -> bool:
        self._log.warning("%s", error.message)
        if error.code in _FINAL_ERRORS:
            if self._persist(lambda: self._leases.fail(self._attempt, error)):
                self._folders.keep_only(self._attempt.job_id, PROBLEM)
            return False
        return bool(self._persist(lambda: self._leases.retry(self._attempt, error)))

    def _postpone(self, cause: str, is_missing: bool) -> None:
        """A fault of the store is not the job's, unless the store has surely lost its problem."""
        attempt = self._attempt
        if is_missing and self._is_lost():
            message = "the job's problem is no longer in the artifact store; send it again"
            self._fail(JobError(code="storage_error", message=message))
            return
        self._witness.distrust()
        delay = _delay("its problem cannot be read yet", cause)
        self._persist(lambda: self._leases.postpone(attempt, delay))

    def _is_lost(self) -> bool:
        mark = self._witness.seen
        with suppress(OSError, RedisError):
            # The whole store may have gone away since the mark was seen.
            if mark and self._folders.holds(mark):
                if self._leases.miss_problem(self._attempt, mark):
                    return True
                self._witness.await_new_mark()
        return False

    def _discard(self) -> None:
        """Remove what this attempt wrote, but for a checkpoint that the next may be reading."""
        job_id, token = self._attempt.job_id, self._attempt.token
        self._log.warning("the job was deleted or given to another worker, so this attempt ends")
        self._folders.remove(job_id, f"result-{token}.npz")
        with suppress(RedisError):
            state = self._leases.state(job_id)
            if state is None:
                self._folders.remove(job_id)
            elif state.has_ended:
                self._folders.remove(job_id, f"checkpoint-{token}.npz")

    def _persist(self, write: Callable[[], bool]) -> bool | None:
        """Repeat a write until Redis takes it; None if the worker stops before that."""
        while True:
            with suppress(RedisError):
                return write()
            if self._stopping.wait(_TICK_SECONDS):
                return None


def _delay(effect: str, cause: str) -> str:
    return f"{effect}, since the artifact store is unavailable ({cause})"
