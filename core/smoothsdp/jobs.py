"""A job, as the service shows it and the client reads it."""

from datetime import datetime
from enum import StrEnum
from typing import Literal

from smoothsdp.result import Input, Notice, Record, Summary
from smoothsdp.solver.control import Phase

DeliveryState = Literal["pending", "delivered", "failed"]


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
    bound: float | None = None
    """In the phase `search`, where `objective` is the best answer's value and the gap is proven."""
    nodes: int | None = None
    """Those that the search has visited."""
    heartbeat_at: datetime | None = None
    """When the worker last showed that it is alive."""


class JobError(Record):
    """Why there is no result."""

    code: str
    message: str


class Delivery(Record):
    """The call of a job's webhook."""

    url: str
    state: DeliveryState
    """It is `pending` until the job has ended and the receiver has answered with a 2xx."""
    attempts: int = 0
    """How often the webhook has been called."""
    error: str | None = None
    """Why the last call failed."""
    next_attempt_at: datetime | None = None
    delivered_at: datetime | None = None


class JobStatus(Record):
    id: str
    kind: str
    input: Input | None = None
    """What was understood. Null for a stored job from before that was recorded."""
    state: JobState
    attempts: int
    """How often a worker has begun the job."""
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: datetime | None = None
    """When the job is deleted by itself. Null until it ends, and if it is kept for good."""
    cancel_requested: bool = False
    progress: JobProgress | None = None
    delay: str | None = None
    """The fault of the service that holds the job up, if one does. The job is not lost."""
    webhook: Delivery | None = None
    warnings: list[Notice]
    error: JobError | None = None
    summary: Summary | None = None


class Links(Record):
    self: str
    result: str
    result_npz: str
    events: str
    cancel: str
    report: str


class Job(JobStatus):
    """A job, small enough to poll. `summary` is its result without the arrays."""

    links: Links


class JobPage(Record):
    jobs: list[Job]
    next: str | None
    """The path of the next page; null on the last."""
