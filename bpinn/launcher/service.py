"""Start the broker, the gateway, the workers and the scheduler, and keep them running."""

import logging
import os
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from bpinn.errors import LaunchError
from bpinn.launcher.parts import explaining_faults, open_backend
from bpinn.launcher.queue_server import start_broker
from bpinn.launcher.resources import kept_key, listen, own_folder, url_of
from bpinn.launcher.supervisor import Supervisor
from bpinn.local import ADDRESS_FILE
from store.backup.check import structural_faults
from store.queues import QUEUES
from store.settings import Settings
from store.watchdog import StopWatcher

_log = logging.getLogger(__name__)
_START_SECONDS = 300
_SOCKET_PATH_BYTES = 100
# -P keeps the current folder, which may hold a user's app.py or models.py, off the import path.
_BPINN = [sys.executable, "-P", "-m", "bpinn"]


@dataclass(frozen=True)
class Service:
    url: str
    key: str
    supervisor: Supervisor
    stop_watcher: StopWatcher

    def wait_until_ready(self, roles: Sequence[str]) -> None:
        """Until a worker of each role has come up, and with them the scheduler."""
        probe = "readyz" if roles else "healthz"
        wanted = [*(f"{role}_workers" for role in roles), "schedulers"] if roles else []
        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(trust_env=False, timeout=1) as http:
            while time.monotonic() < deadline:
                for child in self.supervisor.dead():
                    raise LaunchError(f"The {child.name} process could not start; see above.")
                with suppress(httpx.TransportError):
                    reply = http.get(f"{self.url}/{probe}")
                    if reply.is_success and all(reply.json()[count] for count in wanted):
                        return
                    if reply.json().get("code") == "storage_full":
                        # It must run all the same, so that old results can be deleted.
                        _log.warning(reply.json()["detail"])
                        return
                time.sleep(0.1)
        raise LaunchError(f"The service was not ready after {_START_SECONDS} seconds.")

    def restart_dead(self) -> None:
        """Call this about once a second."""
        for process in self.stop_watcher.kill_overdue(self.supervisor.processes()):
            _log.warning("Process %d was stopped, and is replaced", process.pid)
        for child in self.supervisor.dead():
            _log.warning("The %s process died, and is started again", child.name)
            self.supervisor.restart(child)


@contextmanager
def running_service(
    settings: Settings,
    host: str,
    port: int,
    log_level: str = "warning",
    *,
    roles: Sequence[str] = QUEUES,
) -> Iterator[Service]:
    if sys.platform == "win32":
        raise LaunchError("Celery does not run on Windows. Serve from WSL2.")
    with ExitStack() as stack:
        stack.enter_context(own_folder(settings.data))
        listener = stack.enter_context(listen(host, port))
        url = url_of(listener)
        # The key first: a command that finds the address looks for it at once.
        key = settings.api_key.get_secret_value() if settings.api_key else kept_key(settings.data)
        (settings.data / ADDRESS_FILE).write_text(url)

        broker_socket = stack.enter_context(_socket_folder()) / "broker"
        broker_url = settings.broker_url or f"redis+socket://{broker_socket}"
        _prepare(settings.model_copy(update={"broker_url": broker_url}))
        environment = {
            "BPINN_DATA": str(settings.data),
            "BPINN_API_KEY": key,
            "BPINN_DATABASE_URL": settings.database_url or "",
            "BPINN_STORAGE_URL": settings.storage_url or "",
            "BPINN_BROKER_URL": broker_url,
            "BPINN_LOG_LEVEL": log_level,
        }
        supervisor = Supervisor(os.environ | environment)
        service = Service(url, key, supervisor, StopWatcher(settings))
        stack.callback(supervisor.close)

        if not settings.broker_url:
            start_broker(supervisor, broker_socket)
        for queue in roles:
            # The folder's lock makes the name unique, and it is the same at the next start.
            name = f"{queue}@{socket.gethostname()}:{settings.data}"
            supervisor.start(queue, [*_BPINN, "worker", "--queue", queue, "--name", name])
        descriptor = listener.fileno()
        supervisor.start("gateway", [*_BPINN, "gateway", "--fd", str(descriptor)], (descriptor,))
        if roles:
            supervisor.start("scheduler", [*_BPINN, "scheduler"])
        service.wait_until_ready(roles)
        yield service


def _prepare(settings: Settings) -> None:
    """Find what is wrong with the database or the storage once, not in each process."""
    backend = open_backend(settings)
    with explaining_faults(), backend.database.transaction() as session:
        faults = list(structural_faults(session, "quick_check"))
    backend.database.engine.dispose()
    if faults:
        raise LaunchError(f"{faults[0]}. Restore a backup with `bpinn restore DIR --force`.")
    if not settings.storage_url:
        # Nothing else uses this folder, so what lies there is from before a crash.
        backend.blobs.tidy(abandoned_after=0)


@contextmanager
def _socket_folder() -> Iterator[Path]:
    """A private folder whose path is short enough for a socket, and plain enough for a URL."""
    usual = tempfile.gettempdir()
    fits = len(usual) < _SOCKET_PATH_BYTES - 30 and usual.replace("/", "").isalnum()
    with tempfile.TemporaryDirectory(prefix="bpinn-", dir=usual if fits else "/tmp") as folder:
        yield Path(folder)
