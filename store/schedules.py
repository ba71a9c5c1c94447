"""Retraining by the clock."""

import hashlib
import json
import logging
import time
from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim
from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.database import Database, find
from store.errors import NotFoundError, StoreError
from store.jobs import Jobs
from store.registry import latest_label
from store.tables import Job, Json, Schedule, Use
from store.trainings import things_named, training_job

_log = logging.getLogger(__name__)
NEVER = 1e18


def next_run(cron: str, timezone: str, after: float) -> float:
    """Raises CronSimError for an expression that is not valid."""
    times = CronSim(cron, datetime.fromtimestamp(after, ZoneInfo(timezone)))
    # In the hour that repeats when clocks go back, a local time can lie behind `after`.
    return next((when for moment in times if (when := moment.timestamp()) > after), NEVER)


class Schedules:
    def __init__(self, database: Database, jobs: Jobs) -> None:
        self._database = database
        self._jobs = jobs

    def save(self, name: str, cron: str, timezone: str, training: Json) -> Schedule:
        """Saving under a name again replaces it."""
        schedule = Schedule(name=name, cron=cron, timezone=timezone, training=training)
        schedule.next_run_at, schedule.last_dataset = next_run(cron, timezone, time.time()), ""
        with self._database.serial() as session:
            uses.forget(session, ("schedule", name))
            uses.record(session, ("schedule", name), things_named(training))
            session.merge(schedule)
        return self.get(name)

    def get(self, name: str) -> Schedule:
        with self._database.transaction() as session:
            return _existing(session, name)

    def page(self, after: str, limit: int) -> tuple[list[Schedule], str]:
        return self._database.page(Schedule, Schedule.name, after, limit)

    def training_on(self, dataset: str) -> list[Schedule]:
        users = select(Use.user).where(
            Use.user_kind == "schedule", Use.target_kind == "dataset", Use.target == dataset
        )
        with self._database.transaction() as session:
            return list(session.scalars(select(Schedule).where(Schedule.name.in_(users))))

    def delete(self, name: str) -> None:
        with self._database.serial() as session:
            session.delete(_existing(session, name))
            uses.forget(session, ("schedule", name))

    def fire_due(self, now: float) -> None:
        """Run each schedule whose time has come, once, however many times it has missed."""
        with self._database.transaction() as session:
            due = list(session.scalars(select(Schedule.name).where(Schedule.next_run_at <= now)))
        for name in due:
            with self._database.serial() as session:
                schedule = session.get(Schedule, name)
                if schedule is None or schedule.next_run_at > now:
                    continue  # Another scheduler came first.
                schedule.next_run_at = next_run(schedule.cron, schedule.timezone, now)
                schedule.last_run_at = now
                schedule.last_outcome, job = self._run(session, schedule)
            _log.info("Schedule ran", extra={"schedule": name, "outcome": schedule.last_outcome})
            if job:
                self._jobs.publish(job)

    def _run(self, session: Session, schedule: Schedule) -> tuple[str, Job | None]:
        last = session.get(Job, schedule.last_job)
        if last and not last.done:
            return "still_running", None
        try:
            job = training_job(session, schedule.training)
            if not any(job.request["dataset"].values()):
                return "empty_dataset", None
            # Whether changed data holds anything new is for a worker to say: it must be read.
            dataset = hashlib.sha256(json.dumps(job.request["dataset"]).encode()).hexdigest()
            latest = latest_label(session, job.request["model"])
            if last and (last.summary.get("model"), schedule.last_dataset) == (latest, dataset):
                return "nothing_new", None
            job.schedule = schedule.name
            with session.begin_nested():
                self._jobs.add(session, job)
        except StoreError as error:
            return error.code, None
        schedule.last_job, schedule.last_dataset = job.id, dataset
        return "started", job


def _existing(session: Session, name: str) -> Schedule:
    if schedule := find(session, Schedule, name):
        return schedule
    raise NotFoundError(
        "unknown_schedule", f"there is no schedule {name!r}. GET /v1/schedules lists them."
    )
