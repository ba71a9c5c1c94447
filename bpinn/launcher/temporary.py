"""A service that lasts as long as the commands that use it.

It runs on the user's own data folder, so a model that it trains is there for every later service.
Commands that use a service share a lock, and one that starts or stops a service holds it alone.
"""

import fcntl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bpinn.launcher.resources import unusable_folder
from bpinn.local import local_url

_USERS_FILE = "users"


@contextmanager
def found_or_started(data: Path, workers: bool, tell: Callable[[str], object]) -> Iterator[str]:
    """The address of the service on this folder. Without `workers`, it need not run jobs."""
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        users = (data / _USERS_FILE).open("ab")
    except OSError as error:
        raise unusable_folder(data, error) from error
    with users:
        if url := _join_or_claim(users, data):
            yield url
            return
        if workers:
            tell("Starting a temporary service. `bpinn serve` keeps one ready.")
        with _kept_running(data, workers) as url:
            # One without workers is of no use to others, who wait the moment that it lasts.
            if workers:
                fcntl.flock(users, fcntl.LOCK_UN)
            try:
                yield url
            except Exception:
                _outlast(users, tell)
                raise
            _outlast(users, tell)


def _join_or_claim(users: BinaryIO, data: Path) -> str | None:
    """A running service's address, with the lock shared; or else None, with the lock held alone."""
    while True:
        fcntl.flock(users, fcntl.LOCK_SH)
        if url := local_url(data):
            return url
        fcntl.flock(users, fcntl.LOCK_UN)
        if _claim(users) and not local_url(data):
            return None
        time.sleep(0.05)


def _claim(users: BinaryIO) -> bool:
    try:
        fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _outlast(users: BinaryIO, tell: Callable[[str], object]) -> None:
    if not _claim(users):
        tell("Waiting for another bpinn command, which uses this one's temporary service.")
        fcntl.flock(users, fcntl.LOCK_EX)


@contextmanager
def _kept_running(data: Path, workers: bool) -> Iterator[str]:
    # These take a second to import, which a command that finds a service does without.
    from bpinn.launcher.parts import load_settings
    from bpinn.launcher.service import running_service
    from store.queues import INFER, TRAIN

    # One command's jobs gain nothing from a quick worker, which would slow the start.
    roles = (INFER, TRAIN) if workers else ()
    with running_service(load_settings(data), "127.0.0.1", 0, roles=roles) as service:
        ending = threading.Event()

        def watch() -> None:
            while not ending.wait(1):
                service.restart_dead()

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield service.url
        finally:
            ending.set()
            watcher.join()
