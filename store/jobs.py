"""Jobs as users see them. The row is the truth; a broker message only wakes a worker."""

import logging
import time
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from store import job_counters, job_labels, queues, schedule_runs, uses
from store.blob_transactions import BlobTransactions, loosen
from store.broker import BROKER_ERRORS, Broker
from store.database import Encoded, find
from store.errors import ConflictError, NotFoundError, QueueFullError
from store.file_warnings import file_warnings
from store.job_labels import JobFilter
from store.queues import QUEUE_OF_KIND
from store.tables import ACTIVE, Job, Json, Part, new_id

_log = logging.getLogger(__name__)
_LAST_WRITE_SECONDS = 60
_IDS_PER_QUERY = 5000


class Once(NamedTuple):
    """An idempotency key, with a hash of the request that it came with."""

    key: str
    fingerprint: str


class Group(NamedTuple):
    kind: str
    status: str
    jobs: int
    since: float
    """When the oldest of them came."""


class Failure(NamedTuple):
    code: str
    """It does not change between releases."""
    detail: str


class RepeatedError(Exception):
    """The request has made a job already."""

    def __init__(self, job: Job) -> None:
        self.job = job


def results_key(job: Job) -> str:
    return f"{'models' if job.kind == 'training' else 'results'}/{job.id}-{job.attempt}"


def checkpoint_key(job: Job) -> str:
    return f"checkpoints/{job.id}"


def end(session: Session, job: Job, status: str, failure: Failure | None = None) -> None:
    """Every job ends here, once, in a serial transaction."""
    now = time.time()
    seconds = now - job.started_at if job.started_at and job.status == "running" else 0.0
    job_counters.count(session, job.kind, status, seconds)
    queues.charge(session, job, seconds)
    job.status, job.finished_at = status, now
    if failure:
        job.error_code, job.error = failure.code, failure.detail.replace("\0", "")
    job.message = "Done" if status == "succeeded" else status.capitalize()
    if status == "succeeded":
        job.progress = 1.0
    drop_parts(session, job)
    if job.kind == "training" and job.attempt:
        # A worker that has not yet heard of the end may write one more checkpoint.
        loosen(session, checkpoint_key(job), _LAST_WRITE_SECONDS)


def drop_parts(session: Session, job: Job) -> None:
    """Their helpers stop when they next renew."""
    for part in session.scalars(select(Part).where(Part.job_id == job.id)).all():
        if part.status == "delivered":
            loosen(session, part.key)
        session.delete(part)


class Jobs:
    def __init__(self, transactions: BlobTransactions, broker: Broker, max_queued: int) -> None:
        self._transactions = transactions
        self._database = transactions.database
        self._broker = broker
        self._max_queued = max_queued

    def submit(self, job: Job, once: Once | None = None) -> Job:
        self._transactions.blobs.require_room()
        job.request = Encoded(job.request)
        with self._database.serial() as session:
            if once:
                _refuse_repeat(session, once)
                job.idempotency_key, job.fingerprint = once
            self.add(session, job)
        self.publish(job)
        return job

    def add(self, session: Session, job: Job) -> None:
        """Queue the job in the caller's serial transaction. `publish` it after the commit."""
        job.owner, job.work = job.owner or "", job.work or 0.0
        queue = QUEUE_OF_KIND[job.kind]
        kinds = [kind for kind, its_queue in QUEUE_OF_KIND.items() if its_queue == queue]
        waiting = select(func.count()).where(Job.status == "queued", Job.kind.in_(kinds))
        # For each key, or one key's batch would shut the others out.
        if session.execute(waiting.where(Job.owner == job.owner)).scalar_one() >= self._max_queued:
            raise QueueFullError(
                "queue_full",
                f"The {queue} queue is at its limit of {self._max_queued} waiting jobs "
                "for this key (BPINN_MAX_QUEUED_JOBS). Send the request again later.",
            )
        job.id, job.message = new_id(), "Waiting for a worker"
        of_files = file_warnings(session, job.request)
        job.warnings = [*of_files, *(one for one in job.warnings or () if one not in of_files)]
        job_labels.label(session, job)
        job.queue = queues.queue_for(job)
        queues.join(session, job.owner, job.queue)
        session.add(job)
        targets = uses.files_in(job.request)
        if label := job.request.get("model"):
            name, pinned, _ = label.partition("@")
            targets |= {("model", name), ("version", label)} if pinned else {("model", name)}
        uses.record(session, ("job", job.id), targets)

    def publish(self, job: Job) -> None:
        _log.info("Job queued", extra={"job": job.id, "kind": job.kind})
        try:
            self._broker.publish(job.queue)
        except BROKER_ERRORS as error:
            _log.warning("The job waits for the broker: %s", error, extra={"job": job.id})

    def refuse_repeat(self, once: Once) -> None:
        with self._database.transaction() as session:
            _refuse_repeat(session, once)

    def get(self, job_id: str) -> Job:
        """The row, without its `request` and `batches`."""
        with self._database.transaction() as session:
            return _existing(session, job_id)

    def changed(self, seen: dict[str, set[tuple[str, int]]]) -> dict[str, Job | None]:
        """Those that run, or differ from a status and attempt they were seen in. None: deleted."""
        found: dict[str, Job | None] = {}
        with self._database.transaction() as session:
            for start in range(0, len(seen), _IDS_PER_QUERY):
                ids = list(seen)[start : start + _IDS_PER_QUERY]
                states = select(Job.id, Job.status, Job.attempt).where(Job.id.in_(ids))
                same = {
                    job_id
                    for job_id, status, attempt in session.execute(states)
                    if status != "running" and seen[job_id] == {(status, attempt)}
                }
                if others := set(ids) - same:
                    rows = session.scalars(select(Job).where(Job.id.in_(others)))
                    found |= dict.fromkeys(others) | {job.id: job for job in rows}
        return found

    def request(self, job: Job) -> Json:
        with self._database.transaction() as session:
            return _existing(session, job.id).request

    def origin(self, job: Job) -> Json:
        with self._database.transaction() as session:
            return _existing(session, job.id).origin

    def thumbnail(self, job: Job) -> bytes | None:
        with self._database.transaction() as session:
            return _existing(session, job.id).thumbnail

    def page(self, after: str, limit: int, only: JobFilter) -> tuple[list[Job], str]:
        return self._database.page(Job, Job.id, after, limit, *only.conditions(), descending=True)

    def cancel(self, job_id: str) -> Job:
        """End the job now. Its worker notices when it next renews the lease."""
        with self._database.serial() as session:
            job = _existing(session, job_id)
            # Claims and renewals are not serial.
            session.refresh(job, with_for_update=True)
            if job.done:
                return job
            end(session, job, "canceled")
        _log.info("Job canceled", extra={"job": job.id})
        return job

    def delete(self, job_id: str) -> None:
        """With its result arrays. A model that it made stays."""
        with self._transactions.deleting() as (session, keys):
            job = _existing(session, job_id)
            if not job.done:
                raise ConflictError("in_use", f"The job is {job.status}. Cancel it first.")
            if job.schedule:
                schedule_runs.keep_outcome(session, job)
            session.delete(job)
            uses.forget(session, ("job", job.id))
            if job.results:
                keys.append(results_key(job))

    def ended_before(self, moment: float, limit: int) -> list[str]:
        # An id starts with the time it was made, which lets the index skip the newer jobs.
        query = select(Job.id).where(Job.id < f"{int(moment * 1e6):014x}", Job.finished_at < moment)
        with self._database.transaction() as session:
            return list(session.scalars(query.limit(limit)))

    def active(self) -> list[Group]:
        """The jobs that are not done, by kind and status."""
        query = select(Job.kind, Job.status, func.count(), func.min(Job.created_at))
        query = query.where(Job.status.in_(ACTIVE)).group_by(Job.kind, Job.status)
        with self._database.transaction() as session:
            return [Group(*row) for row in session.execute(query)]


def _existing(session: Session, job_id: str) -> Job:
    if job := find(session, Job, job_id):
        return job
    raise unknown_job(job_id)


def unknown_job(job_id: str) -> NotFoundError:
    return NotFoundError("unknown_job", f"there is no job {job_id!r}.")


def _refuse_repeat(session: Session, once: Once) -> None:
    if (job := session.scalar(select(Job).where(Job.idempotency_key == once.key))) is None:
        return
    if job.fingerprint != once.fingerprint:
        raise ConflictError(
            "idempotency_conflict",
            f"Idempotency-Key: it came before with a different request, which made job {job.id}. "
            "Give each request a key of its own.",
        )
    session.expunge(job)  # Or the rollback would empty it.
    raise RepeatedError(job)
