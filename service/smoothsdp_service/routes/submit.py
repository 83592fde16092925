"""Sending a problem."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from smoothsdp.problems.base import Description
from smoothsdp_service.backend import TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.openapi import REQUEST_BODY
from smoothsdp_service.routes.views import Job, WaitSeconds
from smoothsdp_service.uploads import receive
from smoothsdp_worker.jobs import new_job_id

router = APIRouter(tags=["problems"])

_REFUSALS = documented(
    {
        400: "The body could not be received.",
        413: "The body is too large.",
        415: "The body is neither JSON nor a multipart form.",
        422: "The problem is not valid. No job was made.",
        503: "Redis or the artifact store is unavailable. No job was made.",
    }
)
_LOCATION = {"Location": {"description": "The job's path.", "schema": {"type": "string"}}}


@router.post(
    "/solve",
    status_code=202,
    responses={
        200: {"model": Job, "description": "The job ended within the wait.", "headers": _LOCATION},
        202: {"description": "The job is accepted, and has not ended yet.", "headers": _LOCATION},
        **_REFUSALS,
    },
    openapi_extra=REQUEST_BODY,
)
async def solve(
    request: Request, response: Response, backend: TheBackend, wait: WaitSeconds
) -> Job:
    """Validate a problem and queue it as a job."""
    job_id = new_job_id()
    async with receive(request, backend.settings.max_body_bytes) as body:
        description = await backend.intake.admit(body, job_id)
    record = await run_in_threadpool(backend.enqueue, job_id, description)
    job = Job.of(await backend.waiter.until_ended(record, wait))
    response.status_code = 200 if job.state.has_ended else 202
    response.headers["Location"] = job.links.self
    return job


@router.post("/validate", responses=_REFUSALS, openapi_extra=REQUEST_BODY)
async def validate(request: Request, backend: TheBackend) -> Description:
    """Say what is understood of a problem, and queue nothing."""
    async with receive(request, backend.settings.max_body_bytes) as body:
        return await backend.intake.admit(body, None)
