"""The table of regions on an inversion's page. The inversion names the job that holds it."""

from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from store.backend import Backend
from store.database import Encoded, find
from store.errors import ConflictError, NotFoundError
from store.jobs import unknown_job
from store.tables import Job

_TABLE = "region_table"


def table_job(backend: Backend, source_id: str) -> Job | None:
    """With its request. None if the table is empty."""
    with backend.database.transaction() as session:
        return _table_job(session, _source(session, source_id))


def replace_table(backend: Backend, source_id: str, replaces: str, job: Job | None) -> None:
    """Only while `replaces` holds the table, so that no edit undoes one that it has not seen."""
    if job:
        backend.blobs.require_room()
        job.request = Encoded(job.request)
    with backend.database.serial() as session:
        source = _source(session, source_id)
        current = _table_job(session, source)
        if (current.id if current else "") != replaces:
            raise ConflictError("table_changed", "Someone else has just changed these regions.")
        if job:
            backend.jobs.add(session, job)
        spent = source.origin.get(_TABLE)
        source.origin = source.origin | {_TABLE: job.id if job else ""}
    if job:
        backend.jobs.publish(job)
    if spent:  # A program's job is never deleted.
        with suppress(NotFoundError):
            backend.jobs.cancel(spent)
            backend.jobs.delete(spent)


def _source(session: Session, source_id: str) -> Job:
    if source := find(session, Job, source_id):
        return source
    raise unknown_job(source_id)


def _table_job(session: Session, source: Job) -> Job | None:
    """Until the page has made one, the regions that a program asked for last."""
    jobs = select(Job).options(undefer(Job.request))
    if _TABLE in source.origin:
        return session.scalar(jobs.where(Job.id == source.origin[_TABLE]))
    asked = jobs.where(
        Job.kind == "regions", Job.source == source.id, Job.status.not_in(("failed", "canceled"))
    )
    latest = session.scalar(asked.order_by(Job.id.desc()).limit(1))
    return latest or (source if source.regions and source.request.get("regions") else None)
