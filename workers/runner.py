"""Run one job: claim its row, compute, and record the outcome."""

import logging
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial

from sqlalchemy import exc

from models.common.errors import DivergedError, InputError
from models.physics.operator import trim_operators
from models.runtime import (
    choose_device,
    is_out_of_memory,
    keep_freed_memory,
    release_cached_memory,
    single_threaded,
)
from store.attempts import JobLostError
from store.backend import Backend
from store.durations import duration_text
from store.errors import StoreError, UnavailableError, is_disk_full
from store.jobs import Failure
from store.queues import INFER, QUICK
from store.tables import Job, Json
from workers.helping import help_with
from workers.inference import run_inversion, run_simulation
from workers.lease import Lease
from workers.regions import run_regions
from workers.training import run_training
from workers.work import Work

_log = logging.getLogger(__name__)
_RUN = {
    "inversion": run_inversion,
    "simulation": run_simulation,
    "regions": run_regions,
    "training": run_training,
}
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, UnavailableError)
_QUICK_SECONDS = 1.0
_ONE_THREAD_WORK = 2e6
"""So small a job gains nothing from threads, which beside another job wait for each other."""
_OUT_OF_TIME = (
    "The job was stopped at the time limit of {} (BPINN_MAX_INVERSION_SECONDS), {:.0%} done. "
    "Try a smaller part of the data, or fewer samples."
)


class Runner:
    def __init__(self, backend: Backend, name: str, role: str = INFER) -> None:
        keep_freed_memory()
        self._backend = backend
        self._name = name
        self._role = role
        self._device = choose_device(backend.settings.device)

    def run(self, job_id: str) -> None:
        self._run(partial(self._backend.attempts.claim, job_id))

    def run_next(self, queue: str) -> None:
        self._run(partial(self._backend.attempts.claim_next, queue))

    def _run(self, claim: Callable[[str], Job | None]) -> None:
        job = None
        try:
            if job := claim(self._name):
                self._attempt(job)
                self._backend.broker.say_ended(job.id)
        except _OUTAGES as error:
            # The job is not at fault. The sweeper will queue it again.
            about = {"job": job.id} if job else {}
            _log.warning("A job was dropped in an outage: %s", error, extra=about)

    def help(self, job_id: str) -> None:
        try:
            help_with(self._backend, job_id, self._name, self._device)
        except _OUTAGES as error:
            _log.warning("A part was dropped in an outage: %s", error, extra={"job": job_id})
        finally:
            self._release_memory()

    def _attempt(self, job: Job) -> None:
        about = {"job": job.id, "kind": job.kind, "attempt": job.attempt}
        _log.info("Job started", extra=about)
        backend, started = self._backend, time.monotonic()
        renew, stall = partial(self._renew, job, started), backend.settings.stall_seconds
        try:
            with (
                backend.blobs.scratch() as scratch,
                Lease(renew, job, scratch, stall) as lease,
                single_threaded() if 0 < job.work <= _ONE_THREAD_WORK else nullcontext(),
            ):
                _RUN[job.kind](Work(backend, job, scratch, self._device, lease.report, lease.plot))
        except JobLostError:
            _log.info(
                "Job stopped: it was canceled, ran out of time or was given to another worker",
                extra=about,
            )
        except Exception as error:
            if isinstance(error, _OUTAGES) and not is_disk_full(error):
                raise
            failure = _failure(error)
            foreseen = isinstance(error, InputError | DivergedError | StoreError)
            trace = None if foreseen else error
            cause = {"error_code": failure.code, "error": failure.detail}
            _log.error("Job failed", extra=about | cause, exc_info=trace)
            with suppress(JobLostError):
                backend.attempts.fail(job, failure)
        else:
            seconds = round(time.monotonic() - started, 3)
            _log.info("Job succeeded", extra=about | {"seconds": seconds})
        finally:
            self._release_memory()

    def _renew(
        self, job: Job, started: float, progress: float, message: str, curves: Json | None
    ) -> bool:
        attempts, seconds = self._backend.attempts, time.monotonic() - started
        limit = self._backend.settings.max_inversion_seconds
        # A training ends itself at its own limit, with the model that it has by then.
        if job.kind != "training" and seconds > limit:
            with suppress(JobLostError):
                detail = _OUT_OF_TIME.format(duration_text(limit), progress)
                attempts.fail(job, Failure("time_limit", detail))
            return False
        # At its pace so far, it needs more than another second.
        is_slow = seconds > _QUICK_SECONDS and seconds * (1 - progress) > progress
        if self._role == QUICK and is_slow and attempts.give_way(job):
            return False
        return attempts.renew(job, progress, message, curves)

    def _release_memory(self) -> None:
        trim_operators()
        release_cached_memory()


def _failure(error: Exception) -> Failure:
    if isinstance(error, InputError | StoreError):
        return Failure(error.code, str(error))
    if isinstance(error, DivergedError):
        return Failure("diverged", str(error))
    if is_disk_full(error):
        return Failure(
            "storage_full",
            "The service's storage is full. Delete old jobs or files, then send the job again.",
        )
    if is_out_of_memory(error):
        detail = "The worker ran out of memory. Try a smaller part of the data."
        return Failure("out_of_memory", detail)
    if isinstance(error, OSError):
        return Failure("storage_failed", f"The worker's storage failed: {error.strerror or error}.")
    detail = f"The worker failed ({type(error).__name__}: {error}). Its log has the details."
    return Failure("internal_error", detail)
