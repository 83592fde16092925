"""What the routes work with."""

from typing import Annotated

from fastapi import Depends, Request
from redis import RedisError

from smoothsdp.problems.base import Description
from smoothsdp_service.intake import Intake
from smoothsdp_service.waiting import Waiter
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.broker import Publisher
from smoothsdp_worker.jobs import JobStore
from smoothsdp_worker.records import JobRecord
from smoothsdp_worker.settings import Settings


class Backend:
    """Nothing connects until it is used, so the API can start before Redis does."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.jobs = JobStore(settings)
        self.artifacts = ArtifactStore(settings.artifact_root)
        self.intake = Intake(settings)
        self.waiter = Waiter(self.jobs)
        self._publisher = Publisher(settings)

    def enqueue(self, job_id: str, description: Description) -> JobRecord:
        """Make a job of a stored problem. Once its record exists, the job will be run."""
        try:
            record = self.jobs.create(job_id, description.kind, description.warnings)
        except RedisError:
            self.artifacts.remove(job_id)
            raise
        self._publisher.publish(job_id)
        return record

    def close(self) -> None:
        self.waiter.close()
        self.intake.close()
        self._publisher.close()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


TheBackend = Annotated[Backend, Depends(_backend)]
