"""What came of each run of a schedule."""

from typing import NamedTuple

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from store.tables import Job, ScheduleRun, new_id

_KEPT_RUNS = 200


class Outcome(NamedTuple):
    code: str
    reason: str
    error_code: str = ""
    """That of a training that failed."""


def nothing_new(latest: str) -> Outcome:
    reason = f"{latest} has seen every item, and the instrument and the training are unchanged."
    return Outcome("nothing_new", reason)


def record(
    session: Session, schedule: str, outcome: Outcome, job: Job | None, now: float
) -> ScheduleRun:
    """A run that starts a job has that job's id. Skips in a row, for one reason, count as one."""
    own = ScheduleRun.schedule == schedule
    newest_first = select(ScheduleRun).where(own).order_by(ScheduleRun.id.desc())
    last = session.scalar(newest_first.limit(1))
    if last and not (job or last.job_id) and _stored_outcome(last) == outcome:
        last.repeats, last.created_at = last.repeats + 1, now
        return last
    if oldest := session.scalar(newest_first.offset(_KEPT_RUNS - 1).limit(1)):
        session.execute(delete(ScheduleRun).where(own, ScheduleRun.id <= oldest.id))
    run = ScheduleRun(
        id=job.id if job else new_id(),
        schedule=schedule,
        outcome=outcome.code,
        reason=outcome.reason,
        error_code=outcome.error_code,
        job_id=job.id if job else "",
        created_at=now,
    )
    session.add(run)
    return run


def outcome_of(session: Session, run: ScheduleRun) -> Outcome:
    job = session.get(Job, run.job_id) if run.job_id else None
    return _outcome_of_job(job) if job else _stored_outcome(run)


def keep_outcome(session: Session, job: Job) -> None:
    """Before the job is deleted."""
    if run := session.get(ScheduleRun, job.id):
        (run.outcome, run.reason, run.error_code), run.job_id = _outcome_of_job(job), ""


def forget(session: Session, schedule: str) -> None:
    session.execute(delete(ScheduleRun).where(ScheduleRun.schedule == schedule))


def _stored_outcome(run: ScheduleRun) -> Outcome:
    return Outcome(run.outcome, run.reason, run.error_code)


def _outcome_of_job(job: Job) -> Outcome:
    summary = job.summary
    if job.status != "succeeded":
        return Outcome(job.status, job.error, job.error_code)
    if "skipped" in summary:
        return nothing_new(summary["model"])
    code = "promoted" if summary["promoted"] else "not_promoted"
    return Outcome(code, f"It made {summary['model']}. {summary.get('promotion', '')}".strip())
