"""Prometheus metrics. They come from Redis, so every API replica gives the same ones."""

from collections.abc import Iterator
from itertools import accumulate
from typing import get_args

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from redis import RedisError

from smoothsdp.jobs import DeliveryState, JobState
from smoothsdp_service.auth import UNAUTHORIZED, Owner
from smoothsdp_service.backend import TheBackend
from smoothsdp_worker.jobs import JobStore
from smoothsdp_worker.parcels.loans import Outcome

router = APIRouter(tags=["health"], responses=UNAUTHORIZED)

# jobs.lua counts durations by the power of 4 next above them.
_POWERS, _LAST_SHOWN = range(-4, 32), 8


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(owner: Owner, backend: TheBackend) -> Response:
    """Queue depth, jobs by state, workers and durations, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_JobCollector(backend.jobs))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


class _JobCollector(Collector):
    def __init__(self, jobs: JobStore) -> None:
        self._jobs = jobs

    def collect(self) -> Iterator[Metric]:
        try:
            counts, workers = self._jobs.counts(), self._jobs.workers()
            excuses, webhooks = self._jobs.excuses(), self._jobs.pending_deliveries()
        except RedisError:
            counts = None
        yield GaugeMetricFamily("smoothsdp_redis_up", "Redis answers.", int(counts is not None))
        if counts is None:
            return
        yield GaugeMetricFamily("smoothsdp_workers", "Workers that are ready.", len(workers))
        yield GaugeMetricFamily(
            "smoothsdp_workers_standing_down", "Workers that lack their store.", len(excuses)
        )
        yield GaugeMetricFamily(
            "smoothsdp_queue_depth", "Jobs that wait for a worker.", counts.get("jobs:queued", 0)
        )
        kept = GaugeMetricFamily("smoothsdp_jobs", "Jobs that are kept.", labels=["state"])
        ended = CounterMetricFamily("smoothsdp_jobs_ended", "Jobs that ended.", labels=["state"])
        for state in JobState:
            kept.add_metric([state], counts.get(f"jobs:{state}", 0))
            if state.has_ended:
                ended.add_metric([state], counts.get(f"ended:{state}", 0))
        yield from (kept, ended)
        yield CounterMetricFamily(
            "smoothsdp_attempts_lost", "Attempts that a fault ended.", counts.get("losses", 0)
        )
        yield GaugeMetricFamily(
            "smoothsdp_webhooks_pending", "Ended jobs whose webhook is not delivered.", webhooks
        )
        calls = CounterMetricFamily(
            "smoothsdp_webhook_calls", "Calls, by the state that they left.", labels=["state"]
        )
        for outcome in get_args(DeliveryState):
            calls.add_metric([outcome], counts.get(f"webhook_calls:{outcome}", 0))
        yield calls
        parcels = CounterMetricFamily(
            "smoothsdp_parcels", "Parts of searches that were lent.", labels=["outcome"]
        )
        for outcome in get_args(Outcome):
            parcels.add_metric([outcome], counts.get(f"parcels:{outcome}", 0))
        yield parcels
        yield CounterMetricFamily(
            "smoothsdp_parcel_seconds", "Work on lent parts.", counts.get("parcel_seconds", 0)
        )
        yield _histogram(counts, "wait", "From a job's creation to its first start.")
        yield _histogram(counts, "run", "From a job's first start to its end.")


def _histogram(counts: dict[str, float], name: str, meaning: str) -> Metric:
    totals = list(accumulate(counts.get(f"{name}:{power}", 0) for power in _POWERS))
    shown = range(_POWERS.start, _LAST_SHOWN + 1)
    buckets = [(str(4.0**power), total) for power, total in zip(shown, totals, strict=False)]
    return HistogramMetricFamily(
        f"smoothsdp_job_{name}_seconds",
        meaning,
        [*buckets, ("+Inf", totals[-1])],
        counts.get(f"{name}:sum", 0),
    )
