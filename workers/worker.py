"""A Celery worker for one role: quick, infer or train."""

import logging
import os
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import psutil
from celery.exceptions import SecurityWarning
from celery.signals import worker_shutting_down
from sqlalchemy.exc import SQLAlchemyError

from store.backend import Backend
from store.broker import BROKER_ERRORS, celery_app
from store.queues import SERVED_BY
from store.settings import Settings
from store.watchdog import StopWatcher, postpone_exit
from workers.tasks import NAME_VARIABLE, PARENT_VARIABLE, QUEUE_VARIABLE

_log = logging.getLogger(__name__)


def run_worker(backend: Backend, queue: str, name: str) -> None:
    settings = backend.settings
    os.environ |= {
        NAME_VARIABLE: name,
        QUEUE_VARIABLE: queue,
        PARENT_VARIABLE: str(os.getpid()),
        "BPINN_DATA": str(settings.data),
        "BPINN_STORAGE_URL": settings.bucket_url or str(settings.storage),
        # Only JSON is accepted, so Celery's warning about pickles under root does not apply.
        "C_FORCE_ROOT": "1",
    }
    if settings.database_url:
        os.environ["BPINN_DATABASE_URL"] = settings.database.render_as_string(hide_password=False)
    # Removing the pool's semaphore is left to its tracker, which need not announce that.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:semaphore_tracker")
    # OpenMP's idle threads would spin on cores that the other workers need.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    # cuBLAS is deterministic only with a fixed workspace, set before it starts.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    warnings.filterwarnings("ignore", category=SecurityWarning)
    app = celery_app(backend.broker.url)
    app.conf.update(
        imports=["workers.tasks"],
        accept_content=["json"],
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_keepalive": True, "socket_connect_timeout": 5},
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_disable_prefetch=True,
        worker_lost_wait=0.5,
        worker_enable_remote_control=False,
        # CUDA does not survive a fork, and importing torch takes longer than the default 4 s.
        worker_pool_start_method="spawn",
        worker_proc_alive_timeout=300,
    )
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--concurrency=1"]
    worker_shutting_down.connect(lambda **_: _stop_now(backend, queue, name), weak=False)
    # Celery puts the current folder first on the import path, where a user's models.py may lie.
    os.chdir(Path(__file__).parents[1])
    threading.Thread(target=_watch_pool, args=(settings,), daemon=True).start()
    app.worker_main(["--quiet", "worker", f"--queues={','.join(SERVED_BY[queue])}", *options])


def _watch_pool(settings: Settings) -> None:
    """Celery replaces a pool process that dies, but waits for ever on one that is stopped."""
    watcher = StopWatcher(settings)
    while True:
        postpone_exit(settings)
        if watcher.kill_overdue(psutil.Process().children()):
            _log.warning("The pool process was stopped, and is replaced")
        time.sleep(1)


def _stop_now(backend: Backend, queue: str, name: str) -> None:
    """Hand the job back and exit. Celery's own shutdown would wait for a training to end."""
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            # The other child ends by itself, once it has removed the pool's semaphores.
            if "spawn_main" in " ".join(child.cmdline()):
                child.kill()
    with suppress(SQLAlchemyError):
        backend.attempts.release(name)
    with suppress(*BROKER_ERRORS):
        backend.broker.withdraw(queue, name)
    os._exit(0)
