"""Repairs what crashes leave behind: expired leases, lost messages and scratch folders."""

import logging
import time
from typing import NoReturn

from sqlalchemy.exc import SQLAlchemyError

from store.backend import Backend
from store.broker import BROKER_ERRORS, QUEUE_OF_KIND, QUEUES

_log = logging.getLogger(__name__)
_PAUSE_SECONDS = 0.5
_IN_FLIGHT_SECONDS = 2
_STALE_SECONDS = 600
_CLEANING_SECONDS = 3600


def sweep(backend: Backend) -> None:
    backend.jobs.reclaim_expired()
    drained = {queue for queue in QUEUES if backend.broker.is_empty(queue)}
    for job_id, kind, published_at in backend.jobs.waiting():
        # A queued job whose queue is empty has lost its message. A duplicate does no harm.
        patience = _IN_FLIGHT_SECONDS if QUEUE_OF_KIND[kind] in drained else _STALE_SECONDS
        if published_at < time.time() - patience:
            backend.broker.publish(job_id, kind)
            backend.jobs.mark_published(job_id)


def run_sweeper(backend: Backend) -> NoReturn:
    cleaned_at, complaint = 0.0, ""
    while True:
        try:
            sweep(backend)
            if time.time() > cleaned_at + _CLEANING_SECONDS:
                backend.blobs.clear_abandoned_scratch()
                cleaned_at = time.time()
            complaint = ""
        except (SQLAlchemyError, *BROKER_ERRORS) as error:
            if complaint != (complaint := str(error)):
                _log.warning("The sweep failed and will be tried again: %s", error)
        time.sleep(_PAUSE_SECONDS)
