"""Repairs what crashes leave behind: expired leases and lost messages."""

import logging
import time

from store.backend import Backend

_log = logging.getLogger(__name__)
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
        """Give each queue as many messages as it has waiting jobs. A spare one does no harm."""
        attempts, broker = self._backend.attempts, self._backend.broker
        # Counted in this order, a job that a worker has just taken is no longer among the waiting.
        published = {queue: broker.published(queue) for queue in attempts.waiting()}
        waiting = attempts.waiting()
        for queue, count in published.items():
            if (lacking := waiting.get(queue, 0) - count) > 0:
                for _ in range(lacking):
                    broker.publish(queue)
                _log.info("The %s queue lacked %d messages, which were sent", queue, lacking)
