"""What the client says to the service and makes of its answers, apart from how it waits.

A flow yields a `Call` to get the answer to it, a number of seconds to sleep, or what a
listener returned to be awaited. So the blocking client and the asynchronous one
run the same flows.
"""

import inspect
import io
import math
import os
import random
import time
import uuid
from collections.abc import Awaitable, Callable, Generator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar
from urllib.parse import quote

import httpx

from smoothsdp.client.encoding import MAIN_INPUTS, encode
from smoothsdp.client.errors import JobFailed, ServiceError
from smoothsdp.inputs.requests import as_request
from smoothsdp.jobs import Job, JobPage
from smoothsdp.result import Description, Result

T = TypeVar("T")
Flow: TypeAlias = Generator["Call | float | Awaitable[Any]", Any, T]
Listener: TypeAlias = Callable[[Job], object]
# A mapping of fields, or the main input of the kind.
Request: TypeAlias = Any

_WORTH_RETRYING = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_WAIT_SECONDS, _WATCH_SECONDS = 30.0, 0.5
_PAGE = 500


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    arguments: dict[str, Any] = field(default_factory=dict)
    """For `httpx.Client.request`."""


def connection(url: str | None, api_key: str | None, timeout: float) -> dict[str, Any]:
    """The arguments of an httpx client."""
    url = url or os.environ.get("SMOOTHSDP_URL") or "http://127.0.0.1:8000"
    key = api_key or os.environ.get("SMOOTHSDP_API_KEY")
    return {
        "base_url": url if "://" in url else f"http://{url}",
        "headers": {"Authorization": f"Bearer {key}"} if key else {},
        "timeout": httpx.Timeout(timeout, connect=min(timeout, 10)),
    }


class Flows:
    """Each public method here is a method of both clients, with these arguments."""

    def __init__(self, url: httpx.URL, retries: int) -> None:
        self._url, self._retries = url, retries

    def solve(
        self, request: Request = None, /, *, on_progress: Listener | None = None, **fields: Any
    ) -> Flow[Result]:
        """Submit a problem and return its result. The fields are those of `smoothsdp.solve`."""
        job = yield from self.submit(as_request(request, fields, MAIN_INPUTS))
        return (yield from self.result(job, None, on_progress))

    def submit(
        self, request: Request = None, /, *, idempotency_key: str | None = None, **fields: Any
    ) -> Flow[Job]:
        """Queue a problem. With a key of your own, a later process can repeat this safely too."""
        # Every try has the same key, so one whose answer was lost makes no second job.
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        response = yield from self._send("/solve", request, fields, headers=headers)
        return Job.model_validate_json(response.content)

    def validate(self, request: Request = None, /, **fields: Any) -> Flow[Description]:
        """What the service understands of a problem. Nothing is queued."""
        response = yield from self._send("/validate", request, fields)
        return Description.model_validate_json(response.content)

    def job(self, job: Job | str) -> Flow[Job]:
        return self._job_within(job, 0)

    def wait(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Flow[Job]:
        """The job once it has ended. Raises `TimeoutError`, and leaves the job running."""
        longest = _WATCH_SECONDS if on_progress else _WAIT_SECONDS
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            began = time.monotonic()
            seconds = max(0, min(longest, deadline - began))
            job = yield from self._job_within(job, seconds)
            if on_progress and inspect.isawaitable(heard := on_progress(job)):
                yield heard
            if job.state.has_ended:
                return job
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the job {job.id} is still {job.state} after {timeout} s")
            # A service that is stopping, or is set not to wait, answers at once.
            yield max(0, began + min(seconds, 1) - time.monotonic())

    def result(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Flow[Result]:
        """Wait for the job, and fetch its result. Raises `JobFailed` if it ends without one."""
        job = yield from self.wait(job, timeout, on_progress)
        if job.summary is None:
            raise JobFailed(job)
        response = yield from self._call("GET", f"{_path(job)}/result.npz")
        return Result.load(io.BytesIO(response.content))

    def answer(self, job: Job | str, format: str = "csv") -> Flow[bytes]:
        """An ended job's answer as a file: `csv`, or for a pose graph `g2o` or `tum`."""
        response = yield from self._call("GET", f"{_path(job)}/answer.{quote(format, safe='')}")
        return response.content

    def jobs(self, state: str | None = None, limit: int = 50) -> Flow[list[Job]]:
        """The newest first."""
        jobs: list[Job] = []
        query = httpx.QueryParams(
            {"limit": min(limit, _PAGE)} | ({"state": state} if state else {})
        )
        path: str | None = f"/jobs?{query}"
        while path and len(jobs) < limit:
            page = JobPage.model_validate_json((yield from self._call("GET", path)).content)
            jobs, path = jobs + page.jobs, page.next
        return jobs[:limit]

    def cancel(self, job: Job | str) -> Flow[Job]:
        """Stop the job. It keeps its best iterate, which `result` fetches."""
        response = yield from self._call("POST", f"{_path(job)}/cancel")
        return Job.model_validate_json(response.content)

    def delete(self, job: Job | str) -> Flow[None]:
        yield from self._call("DELETE", _path(job))

    def _send(
        self, path: str, request: Request, fields: Mapping[str, Any], **arguments: Any
    ) -> Flow[httpx.Response]:
        with ExitStack() as stack:
            parts = encode(as_request(request, fields, MAIN_INPUTS), stack)
            return (yield from self._call("POST", path, files=parts, **arguments))

    def _job_within(self, job: Job | str, seconds: float) -> Flow[Job]:
        """The service holds its answer until the job ends, or for so long, and so nothing polls."""
        headers = {"Prefer": f"wait={seconds:.3f}"}
        response = yield from self._call("GET", _path(job), headers=headers)
        return Job.model_validate_json(response.content)

    def _call(self, method: str, path: str, **arguments: Any) -> Flow[httpx.Response]:
        for attempt in range(self._retries + 1):
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.8, 1.2)
            answer: httpx.Response | httpx.TransportError = yield Call(method, path, arguments)
            if isinstance(answer, httpx.TransportError):
                cause = str(answer) or type(answer).__name__
                error = ServiceError(f"no service answers at {self._url} ({cause})")
            elif answer.is_success or (attempt and (method, answer.status_code) == ("DELETE", 404)):
                return answer
            else:
                error, asked = ServiceError.of(answer), answer.headers.get("Retry-After", "")
                if answer.status_code not in _WORTH_RETRYING:
                    break
                pause = max(pause, min(int(asked), _LONGEST_PAUSE)) if asked.isdecimal() else pause
            if attempt < self._retries:
                yield pause
        raise error


def _path(job: Job | str) -> str:
    return "/jobs/" + quote(job if isinstance(job, str) else job.id, safe="")
