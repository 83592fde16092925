"""One attempt at a job, inside the solve process."""

import logging
import math
import queue
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from typing import Any
from zipfile import BadZipFile

from smoothsdp import clock
from smoothsdp.cores import available_cores
from smoothsdp.result import Result
from smoothsdp.solver.control import Checkpoint, Control, Iterate, Progress
from smoothsdp.solving import solve_problem
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.folders import cause_of
from smoothsdp_worker.leases import Attempt
from smoothsdp_worker.logs import about
from smoothsdp_worker.parcels.lender import Lender
from smoothsdp_worker.settings import Settings

Answer = dict[str, Any]

_PROGRESS_SECONDS = 0.2
# Checkpoints take no more than this share of the time.
_CHECKPOINT_SHARE = 0.05
# The pauses between tries to save a result. A worker that is stopping gets a few more tries.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8


class SolveTask:
    """A second thread obeys signals and saves checkpoints, so that neither waits for a kernel."""

    def __init__(
        self,
        attempt: Attempt,
        settings: Settings,
        artifacts: ArtifactStore,
        send: Callable[[Answer], None],
    ) -> None:
        self._attempt, self._settings, self._artifacts = attempt, settings, artifacts
        self._send, self._log = send, about(attempt.job_id, logging.getLogger(__name__))
        self._began = self._last_report = clock.now()
        self._phase, self._abandoned = "starting", threading.Event()
        self._latest: Checkpoint | None = None
        self._saved_seconds = -math.inf
        self._cancel = threading.Event()
        if attempt.is_cancelled:
            self._cancel.set()

    def run(self, signals: queue.SimpleQueue[str]) -> Answer:
        attendant = threading.Thread(target=self._attend, args=[signals], daemon=True)
        attendant.start()
        try:
            return self._solve()
        except MemoryError:
            return _error(
                "out_of_memory",
                f"the solve needs more than the worker's {self._settings.memory_cap / 2**30:.3g} "
                "GiB; lower max_rank, or raise SMOOTHSDP_MEMORY_LIMIT",
            )
        except Exception as error:
            self._log.exception("the solver raised an error")
            return _error("internal_error", f"{type(error).__name__}: {str(error)[:300]}")
        finally:
            signals.put("end")
            attendant.join()

    def _solve(self) -> Answer:
        job_id, settings = self._attempt.job_id, self._settings
        try:
            problem, resume = self._artifacts.load_problem(job_id), self._load_checkpoint()
        except OSError as error:
            self._log.warning("its problem was not read: %r", error)
            return {"unread": cause_of(error), "is_missing": isinstance(error, FileNotFoundError)}
        spent = resume.seconds if resume else 0.0
        self._began = clock.now() - spent
        self._send({"seconds": (problem.options.time_limit or settings.max_time_seconds) - spent})
        deadline = self._began + settings.max_time_seconds
        control = Control(deadline, self._report, self._cancel, self._note)
        with closing(Lender(self._attempt, settings, self._artifacts)) as crew:
            control.memory, control.crew = settings.memory_cap, crew
            result = solve_problem(problem, settings.threads or available_cores(), control, resume)
        return self._keep(result)

    def _keep(self, result: Result) -> Answer:
        """Hold on to the result until the store takes it, or the job is no longer ours."""
        job_id, token, pause = self._attempt.job_id, self._attempt.token, _FIRST_PAUSE
        self._send({"holding": ""})
        while not self._abandoned.is_set():
            try:
                self._artifacts.check_mounted(job_id)
                name = self._artifacts.save_result(job_id, token, result)
            except OSError as error:
                self._log.warning("its result was not saved, and is kept for now: %r", error)
                self._send({"holding": cause_of(error)})
                self._abandoned.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                return {"result": name, "summary": result.summary().model_dump(mode="json")}
        return {"abandoned": True}

    def _load_checkpoint(self) -> Checkpoint | None:
        if not (name := self._attempt.checkpoint):
            return None
        try:
            checkpoint = self._artifacts.load_checkpoint(self._attempt.job_id, name)
        except (FileNotFoundError, BadZipFile, EOFError, ValueError) as error:
            self._log.warning("its checkpoint cannot be read, so it starts afresh: %s", error)
            return None
        self._log.info("resumes from a checkpoint of %.1f s", checkpoint.seconds)
        return checkpoint

    def _report(self, progress: Progress) -> None:
        # A new phase may be a long one, so it is reported sooner.
        if progress.phase != self._phase or clock.now() >= self._last_report + _PROGRESS_SECONDS:
            self._last_report, self._phase = clock.now(), progress.phase
            self._send({"progress": asdict(progress)})

    def _note(self, iterate: Iterate) -> None:
        self._latest = Checkpoint(iterate, clock.now() - self._began)

    def _attend(self, signals: queue.SimpleQueue[str]) -> None:
        pause = self._settings.checkpoint_seconds
        while True:
            try:
                signal = signals.get(timeout=pause)
            except queue.Empty:
                pause = max(self._settings.checkpoint_seconds, self._save() / _CHECKPOINT_SHARE)
                continue
            if signal == "end":
                return
            if signal == "suspend":
                self._save()
                self._send({"suspended": True})
            else:
                if signal == "abandon":
                    self._abandoned.set()
                self._cancel.set()

    def _save(self) -> float:
        """Save the latest iterate if it is new. Returns the seconds that this took."""
        began, latest, attempt = clock.now(), self._latest, self._attempt
        if latest and latest.seconds > self._saved_seconds and not self._abandoned.is_set():
            try:
                self._artifacts.check_mounted(attempt.job_id)
                name = self._artifacts.save_checkpoint(attempt.job_id, attempt.token, latest)
            except (OSError, MemoryError) as error:
                self._log.warning("a checkpoint was not saved: %r", error)
            else:
                self._saved_seconds = latest.seconds
                self._send({"checkpoint": name})
        return clock.now() - began


def _error(code: str, message: str) -> Answer:
    return {"error": {"code": code, "message": message}}
