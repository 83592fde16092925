"""The job records, as their owners see them: making, finding, cancelling and deleting."""

import hashlib
import json
import uuid
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter
from redis import RedisError

from smoothsdp.jobs import JobState
from smoothsdp.result import Input, Notice, Sample, SearchSample
from smoothsdp_worker.connections import NoRoom
from smoothsdp_worker.records import RECORD_VERSION, JobRecord
from smoothsdp_worker.store import Store, decode

# The longest that validating and storing a problem may take.
RESERVATION_SECONDS = 3600
# A worker may still write to the folder of a deleted job, so that is swept again after this time.
_SECOND_SWEEP_SECONDS = 120

_SAMPLES = TypeAdapter[Sample | SearchSample](Sample | SearchSample)


class QueueFull(Exception):
    pass


@dataclass(frozen=True)
class Ticket:
    """A job that is about to be made."""

    owner: str
    idempotency_key: str | None = None
    job_id: str = field(default_factory=lambda: uuid.uuid4().hex)


class JobStore(Store):
    """`earlier`, `reserve` and `create` return the job that has the ticket's idempotency key, if
    there is one, and otherwise raise `QueueFull` if the owner may queue no more."""

    def earlier(self, ticket: Ticket) -> JobRecord | None:
        return _outcome(self._run("obstacle", *self._terms(ticket)))

    def reserve(self, ticket: Ticket) -> JobRecord | None:
        """Have the ticket's artifacts removed some time, unless `create` follows."""
        terms = self._terms(ticket)
        return _outcome(self._run("reserve", ticket.job_id, *terms, RESERVATION_SECONDS))

    def create(
        self,
        ticket: Ticket,
        kind: str,
        warnings: list[Notice],
        fingerprint: str = "",
        read: Input | None = None,
        webhook: str | None = None,
    ) -> JobRecord:
        delivery = {"webhook_url": webhook, "webhook_state": "pending"} if webhook else {}
        answer = self._run(
            "create",
            ticket.job_id,
            *self._terms(ticket),
            version=RECORD_VERSION,
            kind=kind,
            input=json.dumps(read and read.model_dump()),
            warnings=json.dumps([notice.model_dump() for notice in warnings]),
            fingerprint=fingerprint,
            lifetime=self._settings.job_ttl_seconds,
            **delivery,
        )
        if answer == "no room":
            raise NoRoom("its disk is full; delete some jobs, or free space in another way")
        if not (record := _outcome(answer)):
            raise RedisError("the job's reservation is gone")
        return record

    def get(self, job_id: str, owner: str) -> JobRecord | None:
        """None for another owner's job, just as for an unknown one."""
        return _outcome(self._run("get", job_id, owner))

    def page(
        self, owner: str, state: JobState | None, before: int | None, size: int
    ) -> tuple[list[JobRecord], int | None]:
        """Jobs, newest first, and the `before` of the next page."""
        following, *stored = self._run("page", owner, state or "all", before or "+inf", size)
        return [decode(each) for each in stored], int(following) or None

    def history(self, job_id: str) -> list[Sample | SearchSample]:
        """The progress of the attempt that is running."""
        lines: Any = self.redis.lrange(f"smoothsdp:history:{job_id}", 0, -1)
        return list(map(_SAMPLES.validate_json, lines))

    def cancel(self, job_id: str) -> bool:
        """True if the job needs a message, to have its checkpoint certified."""
        return bool(self._run("cancel", job_id))

    def delete(self, job_id: str) -> None:
        self._run("delete", job_id, _SECOND_SWEEP_SECONDS)

    def counts(self) -> dict[str, float]:
        """The tallies of jobs.lua, over all owners."""
        stored: Any = self.redis.hgetall("smoothsdp:counts")
        return {name: float(value) for name, value in stored.items()}

    def pending_deliveries(self) -> int:
        count: Any = self.redis.zcard("smoothsdp:deliveries")
        return int(count)

    def _terms(self, ticket: Ticket) -> tuple[str, str, int]:
        name = ""
        if ticket.idempotency_key is not None:
            digest = hashlib.sha256(ticket.idempotency_key.encode()).hexdigest()
            name = f"smoothsdp:idempotency:{ticket.owner}:{digest}"
        return ticket.owner, name, self._settings.max_queued_jobs


def _outcome(answer: Any) -> JobRecord | None:
    if answer == "full":
        raise QueueFull
    return decode(answer) if isinstance(answer, list) else None
