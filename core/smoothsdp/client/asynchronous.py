"""The client for asyncio."""

import asyncio
from collections.abc import Awaitable, Mapping
from contextlib import closing
from typing import Any, Self, TypeVar

import httpx

from smoothsdp.client.flows import Call, Flow, Flows, Listener, connection
from smoothsdp.jobs import Job
from smoothsdp.result import Description, Result

T = TypeVar("T")


class AsyncClient:
    """`Client`, with methods to await."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retries: int = 6,
        timeout: float = 600,
        **http_options: Any,
    ) -> None:
        self._http = httpx.AsyncClient(**connection(url, api_key, timeout), **http_options)
        self._flows = Flows(self._http.base_url, retries)

    async def solve(
        self,
        request: Mapping[str, Any] | None = None,
        /,
        *,
        on_progress: Listener | None = None,
        **fields: Any,
    ) -> Result:
        return await self._run(self._flows.solve({**(request or {}), **fields}, on_progress))

    async def submit(
        self,
        request: Mapping[str, Any] | None = None,
        /,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Job:
        return await self._run(self._flows.submit({**(request or {}), **fields}, idempotency_key))

    async def validate(
        self, request: Mapping[str, Any] | None = None, /, **fields: Any
    ) -> Description:
        return await self._run(self._flows.validate({**(request or {}), **fields}))

    async def job(self, job: Job | str) -> Job:
        return await self._run(self._flows.job(job))

    async def wait(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Job:
        return await self._run(self._flows.wait(job, timeout, on_progress))

    async def result(
        self, job: Job | str, timeout: float | None = None, on_progress: Listener | None = None
    ) -> Result:
        return await self._run(self._flows.result(job, timeout, on_progress))

    async def jobs(self, state: str | None = None, limit: int = 50) -> list[Job]:
        return await self._run(self._flows.jobs(state, limit))

    async def cancel(self, job: Job | str) -> Job:
        return await self._run(self._flows.cancel(job))

    async def delete(self, job: Job | str) -> None:
        await self._run(self._flows.delete(job))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    async def _run(self, flow: Flow[T]) -> T:
        with closing(flow):
            try:
                step = next(flow)
                while True:
                    step = flow.send(await self._take(step))
            except StopIteration as end:
                value: T = end.value
                return value

    async def _take(
        self, step: Call | float | Awaitable[Any]
    ) -> httpx.Response | httpx.TransportError | None:
        if isinstance(step, Awaitable):
            await step
            return None
        if not isinstance(step, Call):
            await asyncio.sleep(step)
            return None
        try:
            return await self._http.request(step.method, step.path, **step.arguments)
        except httpx.TransportError as error:
            return error
