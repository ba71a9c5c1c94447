"""Ends a process that is stopped or hung, so that whatever supervises it starts another."""

import faulthandler
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

from store.settings import Settings

_LEAST_HUNG_SECONDS = 30
_MOST_STOPPED_SECONDS = 10


def postpone_exit(settings: Settings) -> None:
    """Call this every second. If the calls cease, the process prints its stacks and exits.

    The timer runs in C, so it fires even while an extension holds the interpreter lock.
    """
    # Elsewhere its clock may run on while a laptop sleeps.
    if sys.platform == "linux":
        seconds = max(settings.lease_seconds, _LEAST_HUNG_SECONDS)
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or sys.stderr)


class StopWatcher:
    """A stopped process, as by SIGSTOP, runs no timer. Another must notice."""

    def __init__(self, settings: Settings) -> None:
        self._seconds = min(settings.lease_seconds, _MOST_STOPPED_SECONDS)
        self._since: dict[psutil.Process, float] = {}

    def kill_overdue(self, processes: Iterable[psutil.Process]) -> list[psutil.Process]:
        """Kill those that were stopped at each call for some seconds, and return them."""
        now = time.monotonic()
        self._since = {one: self._since.get(one, now) for one in filter(_is_stopped, processes)}
        overdue = [one for one, since in self._since.items() if now - since >= self._seconds]
        for process in overdue:
            with suppress(psutil.Error):
                process.kill()
        return overdue


def _is_stopped(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.status() == psutil.STATUS_STOPPED
    return False
