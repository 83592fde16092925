"""The job records, as workers see them.

A worker claims a job with a token of its own and holds it by a lease. Only that token can write to
the record, so a duplicate message or a worker that wakes up late changes nothing.
"""

import uuid
from dataclasses import dataclass
from typing import Any, Literal

from smoothsdp.jobs import JobError, JobProgress, JobState
from smoothsdp.result import Sample, SearchSample, Status, Summary
from smoothsdp.solver.judge.status import Gap
from smoothsdp_worker.store import QUEUE, Store

Lease = Literal["held", "cancelled", "lost"]

_GRACE_SECONDS = 3
_COLLECTED_AT_ONCE = 200
_SWEEP_AGAIN_SECONDS = 10


@dataclass(frozen=True)
class Attempt:
    job_id: str
    token: str
    number: int
    checkpoint: str | None
    """The artifact to go on from."""
    is_cancelled: bool


class Leases(Store):
    def claim(self, job_id: str, worker: str = "") -> Attempt | None:
        """Take a queued job; None if it is not queued, as after a duplicate message."""
        token, seconds = uuid.uuid4().hex[:16], self._settings.lease_seconds
        if not (claimed := self._run("claim", job_id, token, seconds, worker)):
            return None
        return Attempt(job_id, token, claimed[0], claimed[1] or None, bool(claimed[2]))

    def urgent(self) -> list[str]:
        """The queued jobs that are cancelled, and only wait for a certificate."""
        ids: Any = self.redis.zrangebyscore("smoothsdp:queued", 0, 0)
        return list(ids)

    def heartbeat(
        self,
        attempt: Attempt,
        progress: JobProgress | None = None,
        sample: Sample | SearchSample | None = None,
        checkpoint: str | None = None,
        delay: str | None = None,
    ) -> Lease:
        """Renew the lease, and record what is new."""
        fields = {"progress": progress.model_dump_json()} if progress else {}
        fields |= {"checkpoint": checkpoint} if checkpoint else {}
        fields |= {"delay": delay} if delay else {}
        point, seconds = sample.model_dump_json() if sample else "", self._settings.lease_seconds
        lease: Lease = self._run(
            "heartbeat", attempt.job_id, attempt.token, seconds, point, **fields
        )
        return lease

    def succeed(self, attempt: Attempt, result: str, summary: Summary) -> bool:
        certificate = summary.certificate
        progress = JobProgress(
            phase="done",
            rank=summary.rank,
            objective=summary.objective,
            gradient_norm=certificate.gradient_norm,
            gap=certificate.relative_gap,
        )
        if (search := summary.search) and (answer := summary.rounding):
            progress.objective, progress.gap = (
                answer.value,
                Gap(answer.value, search.bound).relative,
            )
            progress.bound, progress.nodes = search.bound, search.nodes
        return self._finish(
            attempt,
            JobState.CANCELLED if summary.status == Status.CANCELLED else JobState.SUCCEEDED,
            result=result,
            summary=summary.model_dump_json(),
            progress=progress.model_dump_json(),
        )

    def fail(self, attempt: Attempt, error: JobError) -> bool:
        return self._finish(attempt, JobState.FAILED, error=error.model_dump_json())

    def hand_back(self, attempt: Attempt) -> bool:
        """Queue the job again, without counting that against it. True if it needs a message."""
        return bool(self._run("hand_back", attempt.job_id, attempt.token))

    def retry(self, attempt: Attempt, error: JobError) -> bool:
        """Queue the job again, or fail it if that was its last try. True if it needs a message."""
        limit, failure = self._settings.max_attempts, error.model_dump_json()
        return bool(self._run("retry", attempt.job_id, attempt.token, limit, failure))

    def postpone(self, attempt: Attempt, delay: str) -> bool:
        """Queue the job again after a pause, as if this attempt had never begun."""
        return bool(self._run("postpone", attempt.job_id, attempt.token, delay))

    def miss_problem(self, attempt: Attempt, mark: str) -> bool:
        """True if the store with this mark is sure to have lost it. Else ask for a new mark."""
        return bool(self._run("miss_problem", attempt.job_id, mark))

    def recover(self) -> list[str]:
        """The jobs that need a new message: after a pause, or as a worker or message was lost."""
        limit = self._settings.max_attempts
        message = f"the job's worker stopped answering, on the last of {limit} attempts"
        failure = JobError(code="worker_lost", message=message).model_dump_json()
        return list(self._run("recover", QUEUE, _GRACE_SECONDS, limit, failure))

    def state(self, job_id: str) -> JobState | None:
        stored: Any = self.redis.hget(f"smoothsdp:job:{job_id}", "state")
        return JobState(stored) if stored else None

    def collect(self) -> list[str]:
        """Delete expired records. Returns some ids whose artifacts are due to be removed."""
        return list(self._run("collect", _COLLECTED_AT_ONCE))

    def sweep_later(self, job_id: str) -> None:
        self._run("sweep_later", job_id, _SWEEP_AGAIN_SECONDS)

    def announce(
        self, worker: str, seconds: float, mark: str = "", excuse: str = "", is_free: bool = False
    ) -> None:
        """For so long, count it as ready if it has seen the current mark, or as standing down."""
        self._run("announce", worker, seconds, mark, excuse, int(is_free))

    def _finish(self, attempt: Attempt, state: JobState, **fields: str) -> bool:
        return bool(self._run("finish", attempt.job_id, attempt.token, state, **fields))
