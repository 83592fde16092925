"""A job's record: the one truth about its state."""

from datetime import datetime
from enum import StrEnum

from smoothsdp.result import Notice, Record, Summary
from smoothsdp.solver.control import Phase

RECORD_VERSION = 1


class JobState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def has_ended(self) -> bool:
        return self not in (JobState.QUEUED, JobState.RUNNING)


class JobProgress(Record):
    phase: Phase
    rank: int | None = None
    objective: float | None = None
    gradient_norm: float | None = None
    gap: float | None = None
    """The latest estimate of the relative gap. Only the result's certificate proves one."""
    heartbeat_at: datetime | None = None
    """When the worker last showed that it is alive."""


class JobError(Record):
    """Why there is no result."""

    code: str
    message: str


class JobStatus(Record):
    id: str
    kind: str
    state: JobState
    attempts: int
    """How often a worker has begun the job."""
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: datetime | None = None
    """Null while the job is kept for good."""
    progress: JobProgress | None = None
    warnings: list[Notice]
    error: JobError | None = None
    summary: Summary | None = None


class JobRecord(JobStatus):
    result: str | None = None
    """The name of the result among the job's artifacts."""
