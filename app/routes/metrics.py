"""Prometheus metrics. They come from the shared state, so every gateway gives the same."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from app.common import Store, in_probe_thread
from store import job_counters
from store.backend import Backend
from store.broker import BROKER_ERRORS
from store.queues import INFER, QUEUE_OF_KIND, QUEUES, TRAIN

router = APIRouter(tags=["probes"])


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(store: Store) -> PlainTextResponse:
    """Counts and times only: no names, and no data."""
    text = await in_probe_thread(lambda: generate_latest(_Service(store)))
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


class _Service(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        yield from self._queues()
        yield from self._ended_jobs()
        yield from self._processes()
        free = self._backend.blobs.free_bytes()
        yield GaugeMetricFamily("bpinn_storage_free_bytes", "Free space for blobs.", free)

    def _queues(self) -> Iterator[Metric]:
        depth = GaugeMetricFamily("bpinn_queue_depth", "Jobs that wait.", labels=["queue"])
        age = GaugeMetricFamily(
            "bpinn_queue_age_seconds", "Age of the oldest job that waits.", labels=["queue"]
        )
        running = GaugeMetricFamily("bpinn_jobs_running", "Jobs that run.", labels=["queue"])
        active, now = self._backend.jobs.active(), time.time()
        for queue in (INFER, TRAIN):
            own = [group for group in active if QUEUE_OF_KIND[group.kind] == queue]
            waiting = [group for group in own if group.status == "queued"]
            depth.add_metric([queue], sum(group.jobs for group in waiting))
            age.add_metric([queue], max((now - group.since for group in waiting), default=0))
            running.add_metric([queue], sum(group.jobs for group in own if group not in waiting))
        yield from (depth, age, running)

    def _ended_jobs(self) -> Iterator[Metric]:
        ended = CounterMetricFamily("bpinn_jobs", "Jobs that ended.", labels=["kind", "status"])
        durations = HistogramMetricFamily(
            "bpinn_job_duration_seconds", "Run time of jobs that succeeded.", labels=["kind"]
        )
        rows = job_counters.read(self._backend.database)
        for kind, status in product(QUEUE_OF_KIND, ("succeeded", "failed", "canceled")):
            own = [row for row in rows if (row.kind, row.status) == (kind, status)]
            ended.add_metric([kind, status], total := sum(row.jobs for row in own))
            if status == "succeeded":
                buckets = [
                    (f"{bound:.1f}", sum(row.jobs for row in own if row.within_seconds <= bound))
                    for bound in job_counters.BOUNDS_SECONDS
                ]
                seconds = sum(row.seconds for row in own)
                durations.add_metric([kind], [*buckets, ("+Inf", total)], seconds)
        yield from (ended, durations)

    def _processes(self) -> Iterator[Metric]:
        alive = GaugeMetricFamily("bpinn_processes", "Workers and schedulers.", labels=["role"])
        with suppress(*BROKER_ERRORS):
            present = self._backend.broker.present()
            for role in (*QUEUES, "scheduler"):
                alive.add_metric([role], present[role])
        yield alive
        yield GaugeMetricFamily("bpinn_broker_up", "Whether it answers.", bool(alive.samples))
