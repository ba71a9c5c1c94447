"""One Celery task per kind of job. This module is imported by each pool process."""

import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from celery import shared_task
from celery.signals import setup_logging, worker_process_init
from sqlalchemy.exc import SQLAlchemyError

from store.backend import Backend
from store.broker import HELP, QUEUE_OF_KIND, task_name
from store.logs import start_logging
from store.settings import Settings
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
    from workers.runner import Runner

    runner = Runner(backend, name)
    threading.Thread(target=_stay_present, args=(backend, name), daemon=True).start()
    return runner


def _stay_present(backend: Backend, name: str) -> None:
    while os.getppid() == int(os.environ[PARENT_VARIABLE]):
        announce(backend, os.environ[QUEUE_VARIABLE], name)
        time.sleep(ANNOUNCE_SECONDS)
    os._exit(1)


def _warm_up(**_: object) -> None:
    _runner()


def _run(job_id: str) -> None:
    _runner().run(job_id)


def _help(job_id: str) -> None:
    _runner().help(job_id)


def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone once this signal has a receiver."""


setup_logging.connect(_keep_our_logging)
worker_process_init.connect(_warm_up)
for _kind in QUEUE_OF_KIND:
    shared_task(name=task_name(_kind))(_run)
shared_task(name=task_name(HELP))(_help)
