"""Repairs what crashes leave behind: expired leases and lost messages."""

import logging
import time

from store.backend import Backend
from store.broker import QUEUE_OF_KIND, QUEUES

_log = logging.getLogger(__name__)
_IN_FLIGHT_SECONDS = 2
_OUTAGE_SECONDS = 3


class Sweeper:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._seen_at = self._steady_since = 0.0

    def reclaim(self) -> None:
        """After an outage or a suspend all leases are late, so let living workers renew first."""
        self._backend.database.check()
        now = time.time()
        if now - self._seen_at > _OUTAGE_SECONDS:
            self._steady_since = now
        self._seen_at = now
        if now - self._steady_since > _OUTAGE_SECONDS:
            self._backend.attempts.reclaim_expired()

    def republish(self) -> None:
        """Send a message for each queued job that has none. A duplicate does no harm."""
        attempts, broker = self._backend.attempts, self._backend.broker
        moment = time.time() - _IN_FLIGHT_SECONDS
        if not attempts.published_before(moment):
            return
        # Read in this order, a job that a worker has just taken is no longer among the queued.
        held = set().union(*map(broker.holds, QUEUES))
        for job_id, kind in attempts.published_before(moment):
            if job_id not in held:
                broker.publish(job_id, kind)
                attempts.mark_published(job_id)
                _log.info(
                    "Job sent to the %s queue again", QUEUE_OF_KIND[kind], extra={"job": job_id}
                )
