"""A Celery worker for one queue."""

import os
import socket
import warnings
from pathlib import Path

from celery.exceptions import SecurityWarning

from store.broker import celery_app
from store.settings import Settings
from workers.tasks import NAME_VARIABLE, QUEUE_VARIABLE


def worker_name(queue: str, pid: int) -> str:
    return f"{queue}-{pid}@{socket.gethostname()}"


def run_worker(settings: Settings, queue: str) -> None:
    name = worker_name(queue, os.getpid())
    os.environ |= {
        NAME_VARIABLE: name,
        QUEUE_VARIABLE: queue,
        "BPINN_DATA": str(settings.data),
        "BPINN_STORAGE_URL": str(settings.storage),
        # Only JSON is accepted, so Celery's warning about pickles under root does not apply.
        "C_FORCE_ROOT": "1",
    }
    # OpenMP's idle threads would spin on cores that the other worker needs.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    warnings.filterwarnings("ignore", category=SecurityWarning)
    app = celery_app(settings.broker_url)
    app.conf.update(
        imports=["workers.tasks"],
        accept_content=["json"],
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        # CUDA does not survive a fork, and importing torch takes longer than the default 4 s.
        worker_pool_start_method="spawn",
        worker_proc_alive_timeout=300,
    )
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--concurrency=1"]
    # Celery puts the current folder first on the import path, where a user's models.py may lie.
    os.chdir(Path(__file__).parents[1])
    app.worker_main(["--quiet", "worker", f"--queues={queue}", f"--hostname={name}", *options])
