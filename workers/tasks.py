"""One Celery task per kind of job. This module is imported by each pool process."""

import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from celery import shared_task
from celery.signals import worker_process_init

from store.backend import Backend
from store.broker import BROKER_ERRORS, QUEUE_OF_KIND, task_name
from store.settings import Settings

if TYPE_CHECKING:
    from workers.runner import Runner

NAME_VARIABLE, QUEUE_VARIABLE = "BPINN_WORKER_NAME", "BPINN_WORKER_QUEUE"
_ANNOUNCE_SECONDS = 1


@cache
def _runner() -> "Runner":
    # Only the pool process pays for torch; its parent just passes messages on.
    from workers.runner import Runner

    backend = Backend(Settings())
    runner = Runner(backend, os.environ[NAME_VARIABLE])
    threading.Thread(target=_announce, args=(backend,), daemon=True).start()
    return runner


def _announce(backend: Backend) -> None:
    while True:
        with suppress(*BROKER_ERRORS):
            backend.broker.announce_worker(os.environ[QUEUE_VARIABLE], 5 * _ANNOUNCE_SECONDS)
        time.sleep(_ANNOUNCE_SECONDS)


def _warm_up(**_: object) -> None:
    _runner()


def _run(job_id: str) -> None:
    _runner().run(job_id)


worker_process_init.connect(_warm_up)
for _kind in QUEUE_OF_KIND:
    shared_task(name=task_name(_kind))(_run)
