"""Validation, away from the event loop: in a thread, or for a large body in another process.

Parsers hold the GIL, so a large body in a thread would stall every other request.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial

from fastapi import HTTPException
from fastapi.concurrency import run_in_threadpool

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats import json_text
from smoothsdp.formats.source import Source
from smoothsdp.inputs.reading import Reading
from smoothsdp.problems import read_request
from smoothsdp.problems.base import Description
from smoothsdp_service.forms import read_form
from smoothsdp_service.uploads import Body
from smoothsdp_worker.artifacts import ArtifactStore
from smoothsdp_worker.jobs import JobStore
from smoothsdp_worker.settings import Settings

_PROCESSES = 2


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pool: ProcessPoolExecutor | None = None

    async def admit(self, body: Body, job_id: str | None) -> Description:
        """Validate a request fully and, given a job id, store its problem under that."""
        try:
            if isinstance(body.content, bytes):
                return await run_in_threadpool(_admit, body, job_id, self._settings)
            pool = self._pool = self._pool or ProcessPoolExecutor(
                _PROCESSES, multiprocessing.get_context("spawn"), initializer=_die_with_parent
            )
            return await asyncio.wrap_future(pool.submit(_admit, body, job_id, self._settings))
        except MemoryError:
            raise HTTPException(413, "the problem is too large for the API's memory") from None
        except BrokenExecutor:
            if self._pool is pool:
                self._pool = None
            raise HTTPException(
                503, "validation was cut short, perhaps for lack of memory; try again"
            ) from None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _admit(body: Body, job_id: str | None, settings: Settings) -> Description:
    reading = Reading(limits=settings.limits, opens_paths=False)
    reading.find_solution = partial(_find_solution, settings)
    if body.boundary:
        request, reading.files = read_form(body.read(), body.boundary, reading.limits)
    elif (data := body.read()).strip():
        request = json_text.read(Source(data, reading.limits)).value
    else:
        raise InvalidProblem("the body is empty; send a JSON object, as in /docs")
    problem = read_request(request, reading)
    if job_id:
        ArtifactStore(settings.artifact_root).save_problem(job_id, problem)
    return problem.describe()


def _find_solution(settings: Settings, job_id: str) -> Array:
    """The Y of a job. It is copied into the new problem, which so outlives that job."""
    jobs = JobStore(settings)
    with jobs.redis:
        record = jobs.get(job_id)
    if record is None:
        raise InvalidProblem(f"there is no job {quoted(job_id)}")
    if record.result is None:
        raise InvalidProblem(f"that job is {record.state}, and has no result to start from")
    return ArtifactStore(settings.artifact_root).load_result(record.id, record.result).Y


def _die_with_parent() -> None:
    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
