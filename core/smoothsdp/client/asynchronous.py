"""The client for asyncio."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import closing
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from smoothsdp.client.flows import Call, Flow, Flows, connection

P = ParamSpec("P")
T = TypeVar("T")


def _awaited(
    flow: Callable[Concatenate[Flows, P], Flow[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    @wraps(flow)
    async def method(client: "AsyncClient", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return await client._run(flow(client._flows, *arguments, **keywords))

    return method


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

    solve = _awaited(Flows.solve)
    submit = _awaited(Flows.submit)
    validate = _awaited(Flows.validate)
    job = _awaited(Flows.job)
    wait = _awaited(Flows.wait)
    result = _awaited(Flows.result)
    answer = _awaited(Flows.answer)
    jobs = _awaited(Flows.jobs)
    cancel = _awaited(Flows.cancel)
    delete = _awaited(Flows.delete)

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
