"""The life of a job. Its row is the truth; a broker message carries only its id."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import Session

from store.database import Database
from store.errors import NotFoundError
from store.tables import Job, Json

MAX_ATTEMPTS = 3
_REQUEUED: Json = {"status": "queued", "progress": 0.0, "published_at": 0.0}


class JobLostError(Exception):
    """The job was canceled or given to another worker, so this attempt must stop."""


def results_key(job: Job) -> str:
    return f"jobs/{job.id}-{job.attempt}"


class Jobs:
    """Methods that take a `job` take the row that `claim` returned."""

    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database = database
        self.lease_seconds = lease_seconds

    def create(self, kind: str, request: Json, warnings: list[Json]) -> Job:
        job = Job(kind=kind, request=request, warnings=warnings, message="Waiting for a worker")
        with self._database.transaction() as session:
            session.add(job)
        return job

    def get(self, job_id: str) -> Job:
        if job := self._database.find(Job, job_id):
            return job
        raise NotFoundError("unknown_job", f"there is no job {job_id!r}.")

    def page(self, after: str, limit: int, status: str | None) -> tuple[list[Job], str]:
        conditions = [Job.status == status] if status else []
        return self._database.page(Job, Job.id, after, limit, *conditions, descending=True)

    def cancel(self, job_id: str) -> Job:
        """End the job now. Its worker notices when it next renews the lease."""
        self._change(
            Job.id == job_id,
            Job.status.in_(("queued", "running")),
            status="canceled",
            message="Canceled",
            finished_at=time.time(),
        )
        return self.get(job_id)

    def claim(self, job_id: str, worker: str) -> Job | None:
        """Take a queued job. None means that the message was a duplicate or is stale."""
        claimed = self._change(
            Job.id == job_id,
            Job.status == "queued",
            status="running",
            message="Starting",
            worker=worker,
            attempt=Job.attempt + 1,
            started_at=time.time(),
            lease_expires_at=time.time() + self.lease_seconds,
        )
        return claimed[0] if claimed else None

    def renew(self, job: Job, progress: float, message: str) -> bool:
        """Extend the lease and record progress. False if the job is no longer this attempt's."""
        expires = time.time() + self.lease_seconds
        return bool(
            self._change(*_held(job), progress=progress, message=message, lease_expires_at=expires)
        )

    def fail(self, job: Job, error: str) -> None:
        self._change(*_held(job), **_failed(error))

    @contextmanager
    def succeeding(self, job: Job) -> Iterator[tuple[Session, Job]]:
        """Yield the row to record the outcome in. It commits together with all else written."""
        ending = (
            update(Job)
            .where(*_held(job))
            .values(status="succeeded", progress=1.0, message="Done", finished_at=time.time())
        )
        with self._database.transaction() as session:
            row = session.scalar(ending.returning(Job))
            if row is None:
                raise JobLostError
            yield session, row

    def reclaim_expired(self) -> None:
        """Requeue the jobs whose worker went silent, or give up on them."""
        expired = (Job.status == "running", Job.lease_expires_at < time.time())
        self._change(
            *expired,
            Job.lost_attempts + 1 >= MAX_ATTEMPTS,
            **_failed(
                f"The worker died {MAX_ATTEMPTS} times while running this job, most likely for "
                "lack of memory. Try a smaller part of the data."
            ),
        )
        self._change(
            *expired,
            lost_attempts=Job.lost_attempts + 1,
            message="Its worker stopped; waiting for another",
            **_REQUEUED,
        )

    def release(self, worker: str) -> None:
        """Requeue the jobs of a worker that was stopped on purpose. This costs no attempt."""
        self._change(
            Job.status == "running", Job.worker == worker, message="Interrupted", **_REQUEUED
        )

    def waiting(self) -> list[tuple[str, str, float]]:
        """The id, kind and time of last publication of each queued job, oldest first."""
        query = select(Job.id, Job.kind, Job.published_at).where(Job.status == "queued")
        with self._database.transaction() as session:
            return [(row[0], row[1], row[2]) for row in session.execute(query.order_by(Job.id))]

    def mark_published(self, job_id: str) -> None:
        self._change(Job.id == job_id, published_at=time.time())

    def _change(self, *conditions: ColumnElement[bool], **values: Any) -> list[Job]:
        statement = update(Job).where(*conditions).values(**values).returning(Job)
        with self._database.transaction() as session:
            return list(session.scalars(statement))


def _held(job: Job) -> tuple[ColumnElement[bool], ...]:
    return Job.id == job.id, Job.attempt == job.attempt, Job.status == "running"


def _failed(error: str) -> Json:
    return {"status": "failed", "message": "Failed", "error": error, "finished_at": time.time()}
