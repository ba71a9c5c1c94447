"""Holding on to a running job."""

import logging
import threading
import time
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from store.jobs import JobLostError, Jobs
from store.tables import Job

_log = logging.getLogger(__name__)
_RENEW_SECONDS = 0.3


class Lease:
    """Renews from a thread, so that one long step of the work cannot let the lease expire."""

    def __init__(self, jobs: Jobs, job: Job) -> None:
        self._jobs = jobs
        self._job = job
        self._latest = (0.0, job.message)
        self._lost = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._renew, daemon=True)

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
        self._latest = (max(self._latest[0], min(round(share, 3), 0.999)), message)

    def _renew(self) -> None:
        while not self._ended.wait(_RENEW_SECONDS) and not self._lost:
            try:
                self._lost = not self._jobs.renew(self._job, *self._latest)
            except SQLAlchemyError as error:
                _log.warning("The lease of job %s was not renewed: %s", self._job.id, error)
                time.sleep(1)
