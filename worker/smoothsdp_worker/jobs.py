"""The job records in Redis.

A worker claims a job with a token of its own and holds it by a lease. Only that token can write to
the record, so a duplicate message or a worker that wakes up late changes nothing.
"""

import json
import uuid
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from smoothsdp.result import Notice, Summary
from smoothsdp_worker.records import RECORD_VERSION, JobError, JobProgress, JobRecord, JobState
from smoothsdp_worker.settings import Settings

QUEUE = "smoothsdp"
ENDED_CHANNEL = "smoothsdp:ended"
SOCKET_SECONDS = 2

_JSON_FIELDS = ("progress", "warnings", "error", "summary")
_GRACE_SECONDS = 3


@dataclass(frozen=True)
class Attempt:
    job_id: str
    token: str


def new_job_id() -> str:
    return uuid.uuid4().hex


class JobStore:
    """Every method raises `redis.RedisError` within seconds if the server does not answer."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.redis = redis.Redis.from_url(
            settings.redis_url,
            decode_responses=True,
            socket_timeout=SOCKET_SECONDS,
            socket_connect_timeout=SOCKET_SECONDS,
            retry=Retry(NoBackoff(), 0),
        )
        self._script = self.redis.register_script((files(__package__) / "jobs.lua").read_text())

    def create(self, job_id: str, kind: str, warnings: list[Notice]) -> JobRecord:
        notices = json.dumps([notice.model_dump() for notice in warnings])
        stored = self._run("create", job_id, version=RECORD_VERSION, kind=kind, warnings=notices)
        return _decode(dict(zip(stored[::2], stored[1::2], strict=True)))

    def get(self, job_id: str) -> JobRecord | None:
        stored: Any = self.redis.hgetall(f"smoothsdp:job:{job_id}")
        return _decode(stored) if stored else None

    def claim(self, job_id: str) -> Attempt | None:
        """Take a queued job; None if it is not queued, as after a duplicate message."""
        token = uuid.uuid4().hex[:16]
        claimed = self._run("claim", job_id, token, self._settings.lease_seconds)
        return Attempt(job_id, token) if claimed else None

    def heartbeat(self, attempt: Attempt, progress: JobProgress | None) -> bool:
        """Renew the lease. False if the job is no longer this attempt's."""
        fields = {"progress": progress.model_dump_json()} if progress else {}
        lease = self._settings.lease_seconds
        return bool(self._run("heartbeat", attempt.job_id, attempt.token, lease, **fields))

    def succeed(self, attempt: Attempt, result: str, summary: Summary) -> bool:
        certificate = summary.certificate
        progress = JobProgress(
            phase="done",
            rank=summary.rank,
            objective=summary.objective,
            gradient_norm=certificate.gradient_norm,
            gap=certificate.relative_gap,
        )
        return self._finish(
            attempt,
            state=JobState.SUCCEEDED,
            result=result,
            summary=summary.model_dump_json(),
            progress=progress.model_dump_json(),
            warnings=json.dumps([notice.model_dump() for notice in summary.warnings]),
        )

    def fail(self, attempt: Attempt, error: JobError) -> bool:
        return self._finish(attempt, state=JobState.FAILED, error=error.model_dump_json())

    def hand_back(self, attempt: Attempt) -> bool:
        """Queue the job again, without counting that against it. True if it needs a message."""
        return bool(self._run("hand_back", attempt.job_id, attempt.token))

    def retry(self, attempt: Attempt, error: JobError) -> bool:
        """Queue the job again, or fail it if that was its last try. True if it needs a message."""
        limit, failure = self._settings.max_attempts, error.model_dump_json()
        return bool(self._run("retry", attempt.job_id, attempt.token, limit, failure))

    def recover(self) -> list[str]:
        """The jobs whose worker or message was lost, which need a new message."""
        limit = self._settings.max_attempts
        message = f"the job's worker stopped answering, on each of {limit} attempts"
        failure = JobError(code="worker_lost", message=message).model_dump_json()
        return list(self._run("recover", QUEUE, _GRACE_SECONDS, limit, failure))

    def announce(self, worker: str, seconds: float) -> None:
        """Count this worker as ready for so long."""
        self._run("announce", worker, seconds)

    def workers(self) -> list[str]:
        return list(self._run("workers"))

    def _finish(self, attempt: Attempt, **fields: str) -> bool:
        return bool(self._run("finish", attempt.job_id, attempt.token, **fields))

    def _run(self, *arguments: str | float, **fields: str | float) -> Any:
        return self._script(args=[*arguments, *(each for pair in fields.items() for each in pair)])


def _decode(stored: dict[str, Any]) -> JobRecord:
    if int(stored["version"]) > RECORD_VERSION:
        raise ValueError(f"job {stored['id']} was written by a later release; upgrade smoothsdp")
    fields = stored | {name: json.loads(stored[name]) for name in _JSON_FIELDS if name in stored}
    if "progress" in fields:
        fields["progress"]["heartbeat_at"] = stored["heartbeat_at"]
    return JobRecord.model_validate(fields)
