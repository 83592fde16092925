"""`Prefer: wait=N`: holds an answer until a job ends, without polling fast or using a thread."""

import asyncio
import re
import threading
import time
from collections import defaultdict
from contextlib import suppress

from fastapi.concurrency import run_in_threadpool
from redis import RedisError

from smoothsdp_worker.jobs import JobStore
from smoothsdp_worker.records import JobRecord
from smoothsdp_worker.store import ENDED_CHANNEL

# Redis drops the messages of a subscriber that is away, so the record is read this often anyway.
_RECHECK_SECONDS = 1.0
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?(\d+(?:\.\d+)?)', re.IGNORECASE | re.ASCII)


def seconds_to_wait(prefer: str | None, limit: float) -> float:
    """A preference that is not understood is ignored, as RFC 7240 asks."""
    match = _WAIT.search(prefer or "")
    return min(float(match[1]), limit) if match else 0.0


class Waiter:
    def __init__(self, jobs: JobStore) -> None:
        self._jobs = jobs
        self._waiting: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._closed = threading.Event()

    def start(self) -> None:
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=[loop], daemon=True).start()

    def close(self) -> None:
        """Let all who wait have their answer within a second, as it stands."""
        self._closed.set()

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    async def until_ended(self, record: JobRecord, seconds: float) -> JobRecord | None:
        """The latest record of this job, once it has ended or the time is up. None if deleted."""
        if seconds <= 0 or record.state.has_ended:
            return record
        deadline, ended = time.monotonic() + seconds, asyncio.Event()
        self._waiting[record.id].add(ended)
        try:
            while True:
                ended.clear()
                with suppress(RedisError):
                    latest = await run_in_threadpool(self._jobs.get, record.id, record.owner)
                    if latest is None:
                        return None
                    record = latest
                left = deadline - time.monotonic()
                if record.state.has_ended or left <= 0 or self._closed.is_set():
                    return record
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), min(left, _RECHECK_SECONDS))
        finally:
            self._waiting[record.id].discard(ended)
            if not self._waiting[record.id]:
                del self._waiting[record.id]

    def _wake(self, job_id: str) -> None:
        for ended in self._waiting.get(job_id, ()):
            ended.set()

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self._closed.is_set():
            # RuntimeError: the loop has closed.
            with suppress(RedisError, RuntimeError), self._jobs.redis.pubsub() as channel:
                channel.subscribe(ENDED_CHANNEL)
                while not self._closed.is_set():
                    if message := channel.get_message(ignore_subscribe_messages=True, timeout=1):
                        loop.call_soon_threadsafe(self._wake, message["data"])
            self._closed.wait(0.2)
