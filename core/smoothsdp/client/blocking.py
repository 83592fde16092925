"""The client whose methods block."""

import time
from collections.abc import Awaitable, Mapping
from contextlib import closing
from typing import Any, Self, TypeVar

import httpx

from smoothsdp.client.flows import Call, Flow, Flows, Listener, connection
from smoothsdp.jobs import Job
from smoothsdp.result import Description, Result

T = TypeVar("T")


class Client:
    """A connection to the service at `url`, by default SMOOTHSDP_URL or 127.0.0.1:8000.

    `api_key` is SMOOTHSDP_API_KEY by default. A request that gets no answer, or is told to come
    back later, is tried up to `retries` times more. `timeout` is the longest silence within one
    request, in seconds. Further keywords go to httpx.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 600,
        **http_options: Any,
    ) -> None:
        self._http = httpx.Client(**connection(url, api_key, timeout), **http_options)
        self._flows = Flows(self._http.base_url, retries)

    def solve(
        self,
        request: Mapping[str, Any] | None = None,
        /,
        *,
        on_progress: Listener | None = None,
        **fields: Any,
    ) -> Result:
        """Submit a problem and return its result. The fields are those of `smoothsdp.solve`."""
        return self._run(self._flows.solve({**(request or {}), **fields}, on_progress))

    def submit(
        self,
        request: Mapping[str, Any] | None = None,
        /,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Job:
        """Queue a problem. With a key of your own, a later process can repeat this safely too."""
        return self._run(self._flows.submit({**(request or {}), **fields}, idempotency_key))

    def validate(self, request: Mapping[str, Any] | None = None, /, **fields: Any) -> Description:
        """What the service understands of a problem. Nothing is queued."""
        return self._run(self._flows.validate({**(request or {}), **fields}))

    def job(self, job: Job | str) -> Job:
        return self._run(self._flows.job(job))

    def wait(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Job:
        """The job once it has ended. Raises `TimeoutError`, and leaves the job running."""
        return self._run(self._flows.wait(job, timeout, on_progress))

    def result(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Result:
        """Wait for the job, and fetch its result. Raises `JobFailed` if it ends without one."""
        return self._run(self._flows.result(job, timeout, on_progress))

    def jobs(self, state: str | None = None, limit: int = 50) -> list[Job]:
        """The newest first."""
        return self._run(self._flows.jobs(state, limit))

    def cancel(self, job: Job | str) -> Job:
        """Stop the job. It keeps its best iterate, which `result` fetches."""
        return self._run(self._flows.cancel(job))

    def delete(self, job: Job | str) -> None:
        self._run(self._flows.delete(job))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _run(self, flow: Flow[T]) -> T:
        with closing(flow):
            try:
                step = next(flow)
                while True:
                    step = flow.send(self._take(step))
            except StopIteration as end:
                value: T = end.value
                return value

    def _take(
        self, step: Call | float | Awaitable[Any]
    ) -> httpx.Response | httpx.TransportError | None:
        if isinstance(step, Awaitable):
            raise TypeError("on_progress is async, which takes an AsyncClient")
        if not isinstance(step, Call):
            time.sleep(step)
            return None
        try:
            return self._http.request(step.method, step.path, **step.arguments)
        except httpx.TransportError as error:
            return error
