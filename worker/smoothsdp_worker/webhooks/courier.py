"""The courier: a second Celery worker, which each worker runs as a child if webhooks are on.

It has a process and a queue of its own, so that no webhook waits for a long solve.
"""

import logging
import os
import sys
import threading
import time
from contextlib import suppress

from redis import RedisError

from smoothsdp_worker.broker import DELIVERY, Publisher, make_celery, make_worker
from smoothsdp_worker.logs import about, set_up_logging
from smoothsdp_worker.settings import Settings
from smoothsdp_worker.store import ENDED_CHANNEL
from smoothsdp_worker.webhooks.calls import Caller, Outcome
from smoothsdp_worker.webhooks.deliveries import Deliveries

# So many receivers may hang before the others have to wait.
_CALLS_AT_ONCE = 32
_LOOK_SECONDS = 0.5

_log = logging.getLogger("smoothsdp_worker.webhooks")


class Courier:
    def __init__(self, settings: Settings) -> None:
        self._deliveries, self._caller = Deliveries(settings), Caller(settings)
        self._publisher = Publisher(settings, DELIVERY)

    def dispatch(self) -> None:
        """Send a message for each delivery that is due: when a job ends, and now and then."""
        while True:
            with suppress(RedisError), self._deliveries.redis.pubsub() as endings:
                endings.subscribe(ENDED_CHANNEL)
                while True:
                    for job_id in self._deliveries.due(DELIVERY.queue):
                        self._publisher.publish(job_id)
                    endings.get_message(timeout=_LOOK_SECONDS)
            time.sleep(_LOOK_SECONDS)

    def deliver(self, job_id: str) -> None:
        with suppress(RedisError):  # It will be due again.
            if record := self._deliveries.begin(job_id):
                self._note(job_id, self._caller.call(record.shown()))

    def _note(self, job_id: str, outcome: Outcome) -> None:
        state = self._deliveries.end(job_id, outcome.state, outcome.error, outcome.pause)
        if outcome.error:
            about(job_id, _log).warning("its webhook is %s: %s", state, outcome.error)
        else:
            about(job_id, _log).info("its webhook is delivered")


def main() -> None:
    threading.Thread(target=_end_with_worker, daemon=True).start()
    set_up_logging(settings := Settings())
    courier, app = Courier(settings), make_celery(settings, DELIVERY)

    def deliver(job_id: str) -> None:
        courier.deliver(job_id)

    app.task(name=DELIVERY.task)(deliver)
    threading.Thread(target=courier.dispatch, daemon=True).start()
    make_worker(app, "threads", _CALLS_AT_ONCE, DELIVERY).start()


def _end_with_worker() -> None:
    """The pipe closes when the worker ends, however it ends."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


if __name__ == "__main__":
    main()
