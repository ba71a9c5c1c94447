"""Runs of a stack's slices, which the worker that holds the job offers to the others.

That worker stays responsible. It does every part that no helper delivers, so a lost message or a
lost helper costs only time.
"""

import time
from pathlib import Path

from sqlalchemy import ColumnElement, and_, delete, or_, select, update
from sqlalchemy.orm import undefer

from store.attempts import JobLostError, still_held
from store.blob_transactions import BlobTransactions
from store.jobs import drop_parts
from store.queues import TRAIN
from store.tables import Job, Part


class Parts:
    def __init__(self, transactions: BlobTransactions, lease_seconds: float) -> None:
        self._transactions = transactions
        self._database = transactions.database
        self._lease_seconds = lease_seconds

    def offer(self, job: Job, runs: list[range]) -> None:
        with self._database.serial() as session:
            still_held(session, job)
            drop_parts(session, job)
            session.add_all(
                Part(job_id=job.id, attempt=job.attempt, start=run.start, stop=run.stop)
                for run in runs
            )

    def withdraw(self, job: Job) -> range | None:
        """For the job's own worker: a part that nobody else is working on."""
        lost = and_(Part.status == "taken", Part.lease_expires_at < time.time())
        free = select(Part).where(*_of(job), or_(Part.status == "offered", lost))
        with self._database.serial() as session:
            if (part := session.scalar(free.order_by(Part.start).limit(1))) is None:
                return None
            session.delete(part)
            return range(part.start, part.stop)

    def delivered(self, job: Job) -> list[Part]:
        with self._database.transaction() as session:
            return list(session.scalars(select(Part).where(*_of(job), Part.status == "delivered")))

    def discard(self, part: Part) -> None:
        with self._transactions.deleting() as (session, keys):
            session.execute(delete(Part).where(*_is(part)))
            keys.append(part.key)

    def take(self, job_id: str, worker: str) -> tuple[Job, Part] | None:
        """For a helper. No part is taken twice, so one that kills its worker kills few."""
        with self._database.serial() as session:
            job = session.get(Job, job_id, options=[undefer(Job.request)])
            if job is None or job.status != "running":
                return None
            offered = select(Part).where(*_of(job), Part.status == "offered")
            if (part := session.scalar(offered.order_by(Part.start).limit(1))) is None:
                return None
            part.status, part.worker = "taken", worker
            part.lease_expires_at = time.time() + self._lease_seconds
            return job, part

    def renew(self, part: Part) -> bool:
        return self._expire_at(part, time.time() + self._lease_seconds)

    def give_back(self, part: Part) -> None:
        self._expire_at(part, 0.0)

    def deliver(self, part: Part, folder: Path) -> None:
        with self._transactions.storing(folder, part.key) as session:
            change = update(Part).where(*_is(part)).values(status="delivered")
            if not session.scalars(change.returning(Part.start)).all():
                raise JobLostError

    def others_wait(self) -> bool:
        """Whether a whole job waits for a worker. That comes before helping."""
        waiting = select(Job.id).where(Job.status == "queued", Job.queue != TRAIN).limit(1)
        with self._database.transaction() as session:
            return session.scalar(waiting) is not None

    def _expire_at(self, part: Part, moment: float) -> bool:
        change = update(Part).where(*_is(part)).values(lease_expires_at=moment)
        with self._database.transaction() as session:
            return bool(session.scalars(change.returning(Part.start)).all())


def _of(job: Job) -> tuple[ColumnElement[bool], ...]:
    return Part.job_id == job.id, Part.attempt == job.attempt


def _is(part: Part) -> tuple[ColumnElement[bool], ...]:
    return Part.job_id == part.job_id, Part.attempt == part.attempt, Part.start == part.start
