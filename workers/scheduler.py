"""The chores that keep the service going. Any number of schedulers may do them at once."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.watchdog import postpone_exit
from workers.presence import ANNOUNCE_SECONDS, announce
from workers.sweeper import Sweeper

_log = logging.getLogger(__name__)
_DAY = 24 * 3600
_DELETIONS_AT_ONCE = 1000


def run_scheduler(backend: Backend, name: str) -> None:
    sweeper = Sweeper(backend)
    chores: dict[str, tuple[float, Callable[[], None]]] = {
        "Reclaiming jobs": (0.5, sweeper.reclaim),
        "Restoring the queues": (0.5, sweeper.republish),
        "Running schedules": (0.5, lambda: backend.schedules.fire_due(time.time())),
        "Postponing the watchdog": (1, lambda: postpone_exit(backend.settings)),
        "Adding checksums": (_DAY, backend.transactions.add_missing_checksums),
        "Cleaning up": (60, lambda: clean_up(backend, time.time())),
    }
    # A thread each, so that slow storage never holds up a lost job.
    for chore, (pause, do) in chores.items():
        threading.Thread(target=_repeat, args=(chore, pause, do), daemon=True).start()
    _repeat("Announcing", ANNOUNCE_SECONDS, lambda: announce(backend, "scheduler", name))


def clean_up(backend: Backend, now: float) -> None:
    settings = backend.settings
    for days, find, delete in (
        (settings.keep_results_days, backend.jobs.ended_before, backend.jobs.delete),
        (settings.keep_uploads_days, backend.files.forgotten, backend.files.delete),
    ):
        for expired in find(now - days * _DAY, _DELETIONS_AT_ONCE) if days else ():
            with suppress(NotFoundError, ConflictError):
                backend.database.reserve.drawing_on(partial(delete, expired))
    backend.transactions.remove_loose()
    backend.blobs.tidy()
    backend.database.reserve.refill()


def _repeat(chore: str, pause: float, do: Callable[[], None]) -> None:
    failing = False
    while True:
        try:
            do()
            failing = False
        except Exception:
            if not failing:
                _log.warning("%s failed, and will be tried again", chore, exc_info=True)
            failing = True
        time.sleep(pause)
