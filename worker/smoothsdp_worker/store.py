"""The connection to Redis, and the script that changes job records."""

import json
from importlib.resources import files
from typing import Any, NamedTuple

import redis

from smoothsdp_worker.connections import NotThePrimary, pool_arguments
from smoothsdp_worker.records import RECORD_VERSION, JobRecord
from smoothsdp_worker.settings import Settings

QUEUE = "smoothsdp"
# Apart from the jobs, so that no worker of an earlier release gets these messages.
PARCEL_QUEUE = "smoothsdp.parcels"
ENDED_CHANNEL = "smoothsdp:ended"

_JSON_FIELDS = ("input", "progress", "warnings", "error", "summary")
_WEBHOOK_PREFIX = "webhook_"


class Mark(NamedTuple):
    """The file by which the artifact store is known; see marks.py."""

    name: str
    is_stale: bool
    """Whether the API is to make a new one."""


class Store:
    """Every method raises `redis.RedisError` within seconds if the server does not answer."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        arguments = pool_arguments(settings.redis_url)
        arguments["decode_responses"] = True
        self.redis = redis.Redis.from_pool(redis.ConnectionPool(**arguments))
        self._script = self.redis.register_script((files(__package__) / "jobs.lua").read_text())

    def workers(self) -> list[str]:
        return list(self._run("workers"))

    def excuses(self) -> dict[str, str]:
        """The workers that stand down, and why."""
        return dict(each.split(" ", 1) for each in self._run("excuses"))

    def mark(self) -> Mark:
        name, is_stale = self._run("mark")
        return Mark(name or "", bool(is_stale))

    def replace_mark(self, old: str, new: str, forgets_workers: bool) -> bool:
        """False if another process has replaced it first."""
        return bool(self._run("replace_mark", old, new, int(forgets_workers)))

    def some_unfinished_jobs(self) -> list[str]:
        return list(self._run("some_unfinished_jobs"))

    def forget_artifacts(self, job_id: str) -> None:
        """Note that the artifacts of a job that has no record are gone."""
        self.redis.zrem("smoothsdp:trash", job_id)

    def _run(self, *arguments: str | float, **fields: str | float) -> Any:
        words = [*arguments, *(each for pair in fields.items() for each in pair)]
        try:
            return self._script(args=words)
        except NotThePrimary:  # The idle connections lead to that replica too.
            self.redis.connection_pool.disconnect(inuse_connections=False)
            return self._script(args=words)


def decode(flat: list[str]) -> JobRecord:
    stored = dict(zip(flat[::2], flat[1::2], strict=True))
    if int(stored["version"]) > RECORD_VERSION:
        raise ValueError(f"job {stored['id']} was written by a later release; upgrade smoothsdp")
    fields: dict[str, Any] = dict(stored)
    fields |= {name: json.loads(stored[name]) for name in _JSON_FIELDS if name in stored}
    if "progress" in fields:
        fields["progress"]["heartbeat_at"] = stored["heartbeat_at"]
    if "webhook_url" in stored:
        fields["webhook"] = {
            name.removeprefix(_WEBHOOK_PREFIX): value
            for name, value in stored.items()
            if name.startswith(_WEBHOOK_PREFIX)
        }
    return JobRecord.model_validate(fields)
