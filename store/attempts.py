"""Jobs as workers see them: claims, leases, and what follows when a worker is lost."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, func, select, update
from sqlalchemy.orm import Session, undefer

from store import queues, uses
from store.blob_transactions import BlobTransactions
from store.jobs import Failure, end, results_key
from store.tables import Job, Json, Model, Part

_log = logging.getLogger(__name__)
MAX_ATTEMPTS = 3
_MUCH_SMALLER = 4
_PICKUP_SECONDS = 0.2
"""A free worker would have taken a job by then."""
_GIVEN_UP = Failure(
    "worker_lost",
    f"The job lost its worker {MAX_ATTEMPTS} times. Most likely it needs more memory than the "
    "worker has: try a smaller part of the data. Otherwise the worker's log has the cause.",
)


class JobLostError(Exception):
    """The job was canceled or given to another worker, so this attempt must stop."""


class Attempts:
    """Methods that take a `job` take the row that `claim` returned."""

    def __init__(self, transactions: BlobTransactions, lease_seconds: float) -> None:
        self._transactions = transactions
        self._database = transactions.database
        self._lease_seconds = lease_seconds

    def claim(self, job_id: str, worker: str) -> Job | None:
        """Take that job, if it is queued."""
        with self._database.transaction() as session:
            return self._claim(session, job_id, worker)

    def claim_next(self, queue: str, worker: str) -> Job | None:
        """Take the job whose turn it is. None means that the message was spare."""
        with self._database.serial() as session:
            job_id = queues.next_job(session, queue)
            return self._claim(session, job_id, worker) if job_id else None

    def _claim(self, session: Session, job_id: str, worker: str) -> Job | None:
        claimed = _change(
            session,
            Job.id == job_id,
            Job.status == "queued",
            status="running",
            message="Starting",
            worker=worker,
            attempt=Job.attempt + 1,
            started_at=time.time(),
            lease_expires_at=time.time() + self._lease_seconds,
        )
        whole = (undefer(Job.request), undefer(Job.batches))
        return session.get(Job, job_id, options=whole) if claimed else None

    def give_way(self, job: Job) -> bool:
        """Move a running quick job to the infer queue, if it holds up a much smaller one."""
        held_up = select(Job.id).where(
            Job.status == "queued",
            Job.queue == queues.QUICK,
            Job.work * _MUCH_SMALLER <= job.work,
            Job.created_at < time.time() - _PICKUP_SECONDS,
        )
        with self._database.transaction() as session:
            if not session.scalar(held_up.limit(1)):
                return False
        with self._database.serial() as session:
            for row in _running(session, *_held(job)):
                queues.charge(session, row, time.time() - (row.started_at or 0))
                queues.join(session, row.owner, queues.INFER)
                row.queue = queues.INFER
                _requeue(row, "Gave way to a smaller job; waiting for another worker")
                return True
        return False

    def renew(self, job: Job, progress: float, message: str, curves: Json | None = None) -> bool:
        """Extend the lease and record progress. False if the job is no longer this attempt's."""
        values = {"progress": progress, "message": message} | ({"curves": curves} if curves else {})
        expires = time.time() + self._lease_seconds
        with self._database.transaction() as session:
            return _change(session, *_held(job), lease_expires_at=expires, **values)

    def warm_start(self, job: Job) -> str:
        """The label of the version to train on from, or "". Every attempt gets the same one."""
        with self._database.serial() as session:
            row = still_held(session, job)
            if row.warm_start is None:
                model = session.get(Model, job.request["model"])
                wanted = model if job.request["warm_start"] else None
                row.warm_start = f"{wanted.name}@{wanted.current}" if wanted else ""
                if row.warm_start:
                    uses.record(session, ("job", job.id), {("version", row.warm_start)})
            return row.warm_start

    @contextmanager
    def succeeding(self, job: Job, folder: Path) -> Iterator[tuple[Session, Job]]:
        """Store the folder, and yield the row for the outcome. All of it counts, or none."""
        with self._transactions.storing(folder, results_key(job)) as session:
            row = still_held(session, job)
            end(session, row, "succeeded")
            yield session, row

    @contextmanager
    def succeeding_without_files(self, job: Job) -> Iterator[Job]:
        with self._database.serial() as session:
            row = still_held(session, job)
            end(session, row, "succeeded")
            yield row

    def skip(self, job: Job, message: str, summary: Json) -> None:
        """End a job that turned out to have nothing to do."""
        with self.succeeding_without_files(job) as row:
            row.message, row.summary = message, summary

    def fail(self, job: Job, failure: Failure) -> None:
        with self._database.serial() as session:
            end(session, still_held(session, job), "failed", failure)

    def reclaim_expired(self) -> None:
        self._reclaim(Job.lease_expires_at < time.time())

    def reclaim_from(self, worker: str) -> None:
        """For a worker that is known to be dead, there is no need to wait for the lease."""
        self._reclaim(Job.worker == worker)
        with self._database.transaction() as session:
            _expire_parts(session, worker)

    def release(self, worker: str) -> None:
        """Requeue the jobs of a worker that was stopped on purpose. This costs no attempt."""
        with self._database.serial() as session:
            for job in _running(session, Job.worker == worker):
                _requeue(job, "Interrupted; waiting for a worker")
            _expire_parts(session, worker)

    def waiting(self) -> dict[str, int]:
        """How many jobs, for each queue that has any."""
        query = select(Job.queue, func.count()).where(Job.status == "queued").group_by(Job.queue)
        with self._database.transaction() as session:
            return dict(session.execute(query).all())

    def _reclaim(self, lost: ColumnElement[bool]) -> None:
        with self._database.transaction() as session:
            if not session.scalar(select(Job.id).where(Job.status == "running", lost).limit(1)):
                return
        with self._database.serial() as session:
            for job in _running(session, lost):
                job.lost_attempts += 1
                about = {"job": job.id, "worker": job.worker, "lost_attempts": job.lost_attempts}
                _log.warning("The job lost its worker", extra=about)
                if job.lost_attempts < MAX_ATTEMPTS:
                    _requeue(job, "Its worker stopped; waiting for another")
                else:
                    end(session, job, "failed", _GIVEN_UP)


def _held(job: Job) -> tuple[ColumnElement[bool], ...]:
    return Job.id == job.id, Job.attempt == job.attempt, Job.status == "running"


def _running(session: Session, *conditions: ColumnElement[bool]) -> list[Job]:
    query = select(Job).where(Job.status == "running", *conditions).with_for_update()
    return list(session.scalars(query))


def still_held(session: Session, job: Job) -> Job:
    for row in _running(session, *_held(job)):
        return row
    raise JobLostError


def _expire_parts(session: Session, worker: str) -> None:
    session.execute(update(Part).where(Part.worker == worker).values(lease_expires_at=0.0))


def _requeue(job: Job, message: str) -> None:
    job.status, job.message, job.progress = "queued", message, 0.0


def _change(session: Session, *conditions: ColumnElement[bool], **values: Any) -> bool:
    statement = update(Job).where(*conditions).values(**values).returning(Job.id)
    return bool(session.scalars(statement).all())
