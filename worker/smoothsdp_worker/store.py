"""The connection to Redis, and the script that changes job records."""

import json
from importlib.resources import files
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from smoothsdp_worker.records import RECORD_VERSION, JobRecord
from smoothsdp_worker.settings import Settings

QUEUE = "smoothsdp"
ENDED_CHANNEL = "smoothsdp:ended"
SOCKET_SECONDS = 2

_JSON_FIELDS = ("input", "progress", "warnings", "error", "summary")


class Store:
    """Every method raises `redis.RedisError` within seconds if the server does not answer."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.redis = redis.Redis.from_url(
            settings.redis_url,
            decode_responses=True,
            socket_timeout=SOCKET_SECONDS,
            socket_connect_timeout=SOCKET_SECONDS,
            retry=Retry(NoBackoff(), 0),
            max_connections=1000,
        )
        self._script = self.redis.register_script((files(__package__) / "jobs.lua").read_text())

    def workers(self) -> list[str]:
        return list(self._run("workers"))

    def forget_artifacts(self, job_id: str) -> None:
        """Note that the artifacts of a job that has no record are gone."""
        self.redis.zrem("smoothsdp:trash", job_id)

    def _run(self, *arguments: str | float, **fields: str | float) -> Any:
        return self._script(args=[*arguments, *(each for pair in fields.items() for each in pair)])


def decode(flat: list[str]) -> JobRecord:
    stored = dict(zip(flat[::2], flat[1::2], strict=True))
    if int(stored["version"]) > RECORD_VERSION:
        raise ValueError(f"job {stored['id']} was written by a later release; upgrade smoothsdp")
    fields: dict[str, Any] = dict(stored)
    fields |= {name: json.loads(stored[name]) for name in _JSON_FIELDS if name in stored}
    if "progress" in fields:
        fields["progress"]["heartbeat_at"] = stored["heartbeat_at"]
    return JobRecord.model_validate(fields)
