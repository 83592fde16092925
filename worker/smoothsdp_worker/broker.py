"""Celery, which carries job ids and nothing else."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

from celery import Celery, signals
from celery.exceptions import SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection
from kombu.exceptions import KombuError
from kombu.transport import redis as kombu_redis
from redis import RedisError

from smoothsdp_worker.connections import cause_in_redis, pool_arguments
from smoothsdp_worker.logs import about
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.store import PARCEL_QUEUE, QUEUE

TASK = "smoothsdp.solve"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Route:
    task: str
    queue: str


SOLVE = Route(TASK, QUEUE)
PARCEL = Route("smoothsdp.borrow", PARCEL_QUEUE)
DELIVERY = Route("smoothsdp.deliver", "smoothsdp.webhooks")


class _Channel(kombu_redis.Channel):  # type: ignore[misc]
    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        """kombu would read the URL by rules of its own, and verify no certificate."""
        arguments = pool_arguments(self.connection.client.transport_options["redis_url"])
        self.connection_class = arguments["connection_class"]
        # kombu derives a class from that one, to learn when a connection closes.
        return arguments | {
            "connection_class": super()._connparams(asynchronous)["connection_class"]
        }


class _Transport(kombu_redis.Transport):  # type: ignore[misc]
    Channel = _Channel


class _Celery(Celery):  # type: ignore[misc]
    def _connection(self, url: str, **options: Any) -> Connection:
        """`url` is ignored, since Celery lets CELERY_BROKER_URL and its like replace it."""
        given = self.conf.broker_transport_options | (options.get("transport_options") or {})
        return Connection("redis", transport=_Transport, transport_options=given)


class _EagerConsumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, connection: Any) -> Any:
        """Try every second. Celery's own pauses grow to half a minute, which delays recovery."""
        self.first_connection_attempt = False
        complaints = [""]

        def complain(error: Exception, pause: float) -> None:
            if str(error) != complaints[-1]:
                complaints.append(str(error))
                _log.error("waiting for Redis (%s): %s", cause_in_redis(error), error)

        connection = connection.ensure_connection(
            complain, interval_start=1, interval_step=0, interval_max=1, callback=maybe_shutdown
        )
        if complaints[-1]:
            _log.info("connected to Redis")
        return connection


def make_celery(settings: Settings, route: Route = SOLVE) -> Celery:
    app = _Celery("smoothsdp", set_as_current=False)
    app.conf.update(
        task_default_queue=route.queue,
        task_serializer="json",
        accept_content=["json"],
        task_ignore_result=True,
        # Late acknowledgement runs duplicates. The job's lease is what survives a lost worker.
        task_acks_late=False,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # If an emulated acknowledgement fails, kombu never fetches another message.
        broker_transport_options={"redis_url": settings.redis_url, "ack_emulation": False},
    )
    return app


def make_worker(app: Celery, pool: str, concurrency: int, *routes: Route) -> Any:
    signals.setup_logging.connect(lambda **details: None, weak=False)
    # Celery warns root against pickled messages, and only JSON is accepted here.
    warnings.simplefilter("ignore", SecurityWarning)
    return app.Worker(
        queues=[route.queue for route in routes],
        pool=pool,
        consumer_cls=_EagerConsumer,
        concurrency=concurrency,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )


class Publisher:
    def __init__(self, settings: Settings, route: Route = SOLVE) -> None:
        self._celery, self._task = make_celery(settings, route), route.task
        self._celery.conf.broker_transport_options["max_retries"] = 0

    def publish(self, job_id: str) -> None:
        """Tell the workers of a job. If that fails, they find it by its record."""
        try:
            self._celery.send_task(self._task, args=[job_id])
        except (KombuError, RedisError, OSError) as error:
            about(job_id, _log).warning("its message was not sent, and will be: %s", error)

    def close(self) -> None:
        self._celery.close()
