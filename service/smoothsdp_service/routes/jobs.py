"""Listing, following, cancelling and deleting jobs."""

from collections.abc import AsyncIterable
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse, ServerSentEvent

from smoothsdp.jobs import Job, JobPage, JobState
from smoothsdp_service.auth import UNAUTHORIZED, Owner
from smoothsdp_service.backend import TheBackend
from smoothsdp_service.errors import documented
from smoothsdp_service.routes.views import NO_JOB, TheRecord, WaitSeconds, found, shown

router = APIRouter(
    tags=["jobs"], responses=UNAUTHORIZED | documented({503: "Redis is unavailable."})
)

_CANCEL_SECONDS = 2
_EVENT_SECONDS = 0.25


@router.get("/jobs", responses=documented({422: "A parameter is not valid."}))
def list_jobs(
    owner: Owner,
    backend: TheBackend,
    state: JobState | None = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    cursor: Annotated[int | None, Query(ge=1, lt=2**53, description="From `next`.")] = None,
) -> JobPage:
    """Your jobs, newest first. Jobs that come or go meanwhile do not shift the pages."""
    records, following = backend.jobs.page(owner, state, cursor, limit)
    query = ({"state": state} if state else {}) | {"limit": limit, "cursor": following}
    return JobPage(
        jobs=[shown(record) for record in records],
        next=f"/jobs?{urlencode(query)}" if following else None,
    )


@router.get("/jobs/{id}", responses=NO_JOB)
async def get_job(record: TheRecord, backend: TheBackend, wait: WaitSeconds) -> Job:
    """The job's state and progress, and once it has ended, its result without the arrays."""
    return shown(found(await backend.waiter.until_ended(record, wait), record.id))


@router.get("/jobs/{id}/events", response_class=EventSourceResponse, responses=NO_JOB)
async def get_events(record: TheRecord, backend: TheBackend) -> AsyncIterable[ServerSentEvent]:
    """Server-sent events whose data is the job: `progress` at each change, and then `done`.

    If the job is deleted, the last event is `deleted`.
    """
    sent = None
    while not backend.waiter.is_closed:
        if record != sent:
            name = "done" if record.state.has_ended else "progress"
            yield ServerSentEvent(event=name, raw_data=shown(record).model_dump_json())
        if record.state.has_ended:
            return
        if not (latest := await backend.waiter.until_ended(record, _EVENT_SECONDS)):
            yield ServerSentEvent(event="deleted", data={"id": record.id})
            return
        sent, record = record, latest


@router.post(
    "/jobs/{id}/cancel",
    responses={202: {"model": Job, "description": "The job is still stopping."}, **NO_JOB},
)
async def cancel_job(
    record: TheRecord, backend: TheBackend, wait: WaitSeconds, response: Response
) -> Job:
    """Stop the job, and keep its best iterate with a valid certificate.

    Waits 2 seconds for that, or as `Prefer` says. A job that has ended stays as it is.
    """
    await run_in_threadpool(backend.cancel, record.id)
    record = found(await backend.waiter.until_ended(record, wait or _CANCEL_SECONDS), record.id)
    response.status_code = 200 if record.state.has_ended else 202
    return shown(record)


@router.delete("/jobs/{id}", status_code=204, responses=NO_JOB)
def delete_job(record: TheRecord, backend: TheBackend) -> None:
    """Stop the job and remove all of it."""
    backend.delete(record.id)
