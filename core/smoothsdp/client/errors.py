"""What the client raises."""

from contextlib import suppress

import httpx

from smoothsdp.errors import Fault
from smoothsdp.jobs import Job


class ServiceError(Exception):
    """The service refused a request, in these words; or, with no `status`, it did not answer."""

    def __init__(self, detail: str, status: int | None = None, faults: tuple[Fault, ...] = ()):
        super().__init__(detail)
        self.detail, self.status, self.faults = detail, status, faults

    @classmethod
    def of(cls, response: httpx.Response) -> "ServiceError":
        with suppress(ValueError, KeyError, TypeError):
            problem = response.json()
            faults = tuple(Fault(each["field"], each["message"]) for each in problem["errors"])
            return cls(problem["detail"], response.status_code, faults)
        said = f"{response.url} answered {response.status_code}: {response.text[:200]}"
        return cls(said, response.status_code)


class JobFailed(ServiceError):
    """The job ended without a result."""

    def __init__(self, job: Job) -> None:
        cause = job.error.message if job.error else "it was cancelled before it began"
        super().__init__(f"the job {job.id} has no result: {cause}")
        self.job = job
