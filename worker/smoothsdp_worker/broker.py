"""Celery, which carries job ids and nothing else."""

import logging

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from smoothsdp_worker.logs import about
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.store import QUEUE, SOCKET_SECONDS

TASK = "smoothsdp.solve"

_log = logging.getLogger(__name__)


def make_celery(settings: Settings) -> Celery:
    url = settings.redis_url
    if url.startswith("unix://"):
        url = url.replace("unix://", "redis+socket://", 1).replace("?db=", "?virtual_host=")
    app = Celery("smoothsdp", broker=url, set_as_current=False)
    app.conf.update(
        task_default_queue=QUEUE,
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
        broker_transport_options={
            "socket_timeout": SOCKET_SECONDS,
            "socket_connect_timeout": SOCKET_SECONDS,
        },
    )
    return app


class Publisher:
    def __init__(self, settings: Settings) -> None:
        self._celery = make_celery(settings)
        self._celery.conf.broker_transport_options["max_retries"] = 0

    def publish(self, job_id: str) -> None:
        """Tell the workers of a queued job. If that fails, they find it by its record."""
        try:
            self._celery.send_task(TASK, args=[job_id])
        except (KombuError, RedisError, OSError) as error:
            about(job_id, _log).warning("its message was not sent, and will be: %s", error)

    def close(self) -> None:
        self._celery.close()
