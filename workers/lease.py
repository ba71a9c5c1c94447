"""Holding on to a running job."""

import logging
import math
import os
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from models.common.outcome import Curves
from store.attempts import JobLostError
from store.tables import Job, Json
from workers.stall import StallDetector

Renew = Callable[[float, str, Json | None], bool]
"""Takes the progress, the message and any new curves. False means that the work is lost."""
_log = logging.getLogger(__name__)
_RENEW_SECONDS = 0.3
_STOP_SECONDS = 3


class Lease:
    """Renews from a thread, so that one long step of the work cannot let the lease expire."""

    def __init__(
        self, renew: Renew, job: Job, scratch: Path, stall_seconds: float = math.inf
    ) -> None:
        self._stall = StallDetector(stall_seconds)
        self._extend = renew
        self._job = job
        self._scratch = scratch
        self._latest = (0.0, job.message)
        self._curves: Json | None = None
        self._stored_curves: Json | None = None
        self._lost = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._hold, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def report(self, share: float, message: str) -> None:
        """Note the progress, or stop the work if the job was canceled or given away."""
        if self._lost:
            raise JobLostError
        self._latest = (max(self._latest[0], min(round(float(share), 3), 0.999)), message)

    def plot(self, curves: Curves) -> None:
        self._curves = {name: list(values) for name, values in curves.items()}

    def _hold(self) -> None:
        while not self._lost and not self._ended.wait(_RENEW_SECONDS):
            if self._stall.has_stalled():
                self._end_process("The work hangs")
            self._renew()
        if not self._ended.wait(_STOP_SECONDS):
            self._end_process("The work did not stop")

    def _end_process(self, cause: str) -> None:
        """Nothing can interrupt one long call into torch. Celery starts a new process."""
        _log.warning("%s, so its process ends", cause, extra={"job": self._job.id})
        shutil.rmtree(self._scratch, ignore_errors=True)
        os._exit(1)

    def _renew(self) -> None:
        with suppress(OSError):
            os.utime(self._scratch)  # Or a long job's folder would look abandoned.
        curves = self._curves
        try:
            news = None if curves is self._stored_curves else curves
            self._lost = not self._extend(*self._latest, news)
            self._stored_curves = curves
        except SQLAlchemyError as error:
            _log.warning("The lease was not renewed: %s", error, extra={"job": self._job.id})
            time.sleep(1)
