"""One Celery task per queue. This module is imported by each pool process."""

import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

import psutil
from celery import shared_task
from celery.signals import setup_logging, worker_process_init
from sqlalchemy.exc import SQLAlchemyError

from store.backend import Backend
from store.broker import HELP, task_name
from store.imports import garbage_collection_paused
from store.logs import start_logging
from store.queues import QUEUES
from store.settings import Settings
from store.watchdog import StopWatcher, postpone_exit
from workers.presence import ANNOUNCE_SECONDS, announce

if TYPE_CHECKING:
    from workers.runner import Runner

NAME_VARIABLE, QUEUE_VARIABLE = "BPINN_WORKER_NAME", "BPINN_WORKER_QUEUE"
PARENT_VARIABLE = "BPINN_WORKER_PID"


@cache
def _runner() -> "Runner":
    backend, name = Backend(Settings()), os.environ[NAME_VARIABLE]
    start_logging(backend.settings, os.environ[QUEUE_VARIABLE])
    # A worker has one pool process, so a job that still runs under its name has lost that.
    with suppress(SQLAlchemyError):
        backend.attempts.reclaim_from(name)
    # Only the pool process pays for torch; its parent just passes messages on.
    with garbage_collection_paused():
        from workers.runner import Runner

    runner = Runner(backend, name, os.environ[QUEUE_VARIABLE])
    threading.Thread(target=_stay_present, args=(backend, name), daemon=True).start()
    threading.Thread(target=_watch_parent, args=(backend.settings,), daemon=True).start()
    return runner


def _stay_present(backend: Backend, name: str) -> None:
    while True:
        announce(backend, os.environ[QUEUE_VARIABLE], name)
        time.sleep(ANNOUNCE_SECONDS)


def _watch_parent(settings: Settings) -> None:
    """In a thread of its own, so that a broker that is slow to answer does not pass for a hang."""
    parent, watcher = int(os.environ[PARENT_VARIABLE]), StopWatcher(settings)
    while os.getppid() == parent:
        postpone_exit(settings)
        # A stopped parent passes on no job, while this process would go on vouching for it.
        with suppress(psutil.Error):
            watcher.kill_overdue([psutil.Process(parent)])
        time.sleep(1)
    os._exit(1)


def _warm_up(**_: object) -> None:
    _runner()


def _register(queue: str) -> None:
    def run_next() -> None:
        _runner().run_next(queue)

    shared_task(name=task_name(queue))(run_next)


def _help(job_id: str) -> None:
    _runner().help(job_id)


def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone once this signal has a receiver."""


setup_logging.connect(_keep_our_logging)
worker_process_init.connect(_warm_up)
for _queue in QUEUES:
    _register(_queue)
shared_task(name=task_name(HELP))(_help)
