"""A job's record: the one truth about its state."""

from smoothsdp.jobs import JobStatus

RECORD_VERSION = 1
PROBLEM = "problem.npz"


class JobRecord(JobStatus):
    owner: str
    """A digest of the API key that made the job; empty where there are no keys."""
    fingerprint: str = ""
    """A digest of the request, if that had an idempotency key."""
    result: str | None = None
    """The name of the result among the job's artifacts."""
