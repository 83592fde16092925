"""The client whose methods block."""

import time
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from smoothsdp.client.flows import Call, Flow, Flows, connection

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    flow: Callable[Concatenate[Flows, P], Flow[T]],
) -> Callable[Concatenate["Client", P], T]:
    @wraps(flow)
    def method(client: "Client", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return client._run(flow(client._flows, *arguments, **keywords))

    return method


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

    solve = _blocking(Flows.solve)
    submit = _blocking(Flows.submit)
    validate = _blocking(Flows.validate)
    job = _blocking(Flows.job)
    wait = _blocking(Flows.wait)
    result = _blocking(Flows.result)
    answer = _blocking(Flows.answer)
    jobs = _blocking(Flows.jobs)
    cancel = _blocking(Flows.cancel)
    delete = _blocking(Flows.delete)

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
