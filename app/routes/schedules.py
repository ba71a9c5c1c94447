"""Retraining by the clock."""

import time
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSimError
from fastapi import APIRouter, Query, Request
from pydantic import Field

from app.admission import admit_training, check_operator, described, document, pinned_training
from app.common import After, Limit, Page, Reply, Store, deletion, timestamp
from app.submission import body_schema, submit
from models.common.errors import InputError
from models.specs.base import Name, Spec
from models.specs.requests import Training
from store.backend import Backend
from store.schedule_runs import Outcome
from store.schedules import NEVER, next_run
from store.tables import Schedule, ScheduleRun

router = APIRouter(prefix="/v1/schedules", tags=["schedules"])


_CRON = "Minute, hour, day, month and weekday. Six fields start with the second."
_ZONE = 'That of `cron`, such as "Europe/Paris".'
_OUTCOMES = (
    "`queued`, `running`, `promoted`, `not_promoted`, `failed` or `canceled`; or why no training "
    "was done, such as `nothing_new` or `still_running`."
)


class NewSchedule(Spec):
    """A training that is repeated by the clock."""

    name: Name = Field(description="A name in use has its settings replaced.")
    cron: str = Field(max_length=200, description=_CRON, examples=["30 2 * * *"])
    timezone: str = Field("UTC", max_length=100, description=_ZONE, examples=["Europe/Paris"])
    training: Training = Field(description="The names in it are looked up at each run.")


class ScheduleChanges(Spec):
    """What is left out stays as it is."""

    cron: str | None = Field(None, max_length=200, description=_CRON)
    timezone: str | None = Field(None, max_length=100, description=_ZONE)
    training: Training | None = Field(None, description="It replaces the whole training.")


class ScheduleDescription(Reply):
    """A training that is repeated by the clock."""

    name: str
    """What it was saved as."""
    cron: str = Field(description=_CRON)
    timezone: str = Field(description=_ZONE)
    training: dict[str, Any]
    """The request that each run sends."""
    paused: bool
    """Then it runs only when it is told to."""
    next_run_at: str
    """Empty while it is paused."""
    last_run_at: str
    """Skipped runs count too."""
    last_outcome: str
    """`started`, or why the last run was skipped, such as `nothing_new` or `still_running`."""
    last_job: str
    """The id of the last training that it started."""
    last_job_outcome: str = Field(description=f"What came of that training: {_OUTCOMES}")
    last_job_reason: str
    """Why it was promoted, was not, or failed."""
    created_at: str
    """When it was first saved."""


class RunDescription(Reply):
    """One run of a schedule. Skips in a row, for one reason, count as one."""

    outcome: str = Field(description=_OUTCOMES)
    reason: str
    """Why it was promoted, was not, failed or was skipped."""
    error_code: str
    """That of its training, if that failed."""
    job: str
    """The id of its training, unless it had none or that was deleted."""
    repeats: int
    """How many runs it stands for."""
    ran_at: str
    """When the last of them was."""


def _description(store: Backend, schedule: Schedule) -> ScheduleDescription:
    outcome = store.schedules.last_training(schedule)
    derived = {"last_job_outcome": outcome.code, "last_job_reason": outcome.reason}
    fields = {n: getattr(schedule, n) for n in ScheduleDescription.model_fields if n not in derived}
    times = {
        name: timestamp(None if value == NEVER else value)
        for name, value in fields.items()
        if name.endswith("_at")
    }
    return ScheduleDescription.model_validate(fields | times | derived)


def _run_description(run: ScheduleRun, outcome: Outcome) -> RunDescription:
    return RunDescription(
        outcome=outcome.code,
        reason=outcome.reason,
        error_code=outcome.error_code,
        job=run.job_id,
        repeats=run.repeats,
        ran_at=timestamp(run.created_at),
    )


def _check_times(cron: str, timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            "invalid_timezone",
            f'timezone: there is no zone {timezone!r}. Give a name such as "Europe/Paris".',
        ) from error
    try:
        if next_run(cron, timezone, time.time()) == NEVER:
            raise CronSimError("That day never comes")
    except (CronSimError, ValueError) as error:
        raise InputError(
            "invalid_cron",
            f'cron: {error}. Give minute, hour, day, month and weekday, as in "30 2 * * *".',
        ) from error


def _check_training(backend: Backend, training: Training) -> None:
    """A dataset may still be empty. Then only the operators can be checked."""
    try:
        if any(pinned_training(backend, training).request["dataset"].values()):
            admit_training(backend, training)
        elif not isinstance(training.dataset, str):
            raise InputError("empty_dataset", "dataset: it holds nothing. Give a dataset's name.")
        else:
            given = training.operator
            for operator in given if isinstance(given, list) else [given]:
                check_operator(backend, described(backend, operator))
    except InputError as error:
        raise InputError(error.code, f"training.{error.detail}") from error


def _save(backend: Backend, new: NewSchedule) -> ScheduleDescription:
    _check_times(new.cron, new.timezone)
    _check_training(backend, new.training)
    training = document(new.training)
    return _description(backend, backend.schedules.save(new.name, new.cron, new.timezone, training))


@router.post("", status_code=201, openapi_extra=body_schema(NewSchedule))
async def save_schedule(request: Request, store: Store) -> ScheduleDescription:
    """Save a schedule, replacing any of that name. Names in it are looked up at each run."""
    return await submit(request, store, NewSchedule, _save)


@router.get("")
def list_schedules(
    store: Store, after: After = "", limit: Limit = 100
) -> Page[ScheduleDescription]:
    schedules, cursor = store.schedules.page(after, limit)
    return Page(items=[_description(store, schedule) for schedule in schedules], next=cursor)


@router.get("/{name}")
def get_schedule(name: str, store: Store) -> ScheduleDescription:
    return _description(store, store.schedules.get(name))


@router.post("/{name}", openapi_extra=body_schema(ScheduleChanges))
async def edit_schedule(name: str, request: Request, store: Store) -> ScheduleDescription:
    """Change some of its settings."""

    def accept(backend: Backend, changes: ScheduleChanges) -> ScheduleDescription:
        before, given = backend.schedules.get(name), document(changes)
        _check_times(given.get("cron", before.cron), given.get("timezone", before.timezone))
        if changes.training:
            _check_training(backend, changes.training)
        return _description(backend, backend.schedules.change(name, given))

    return await submit(request, store, ScheduleChanges, accept)


@router.post("/{name}/pause")
def pause_schedule(name: str, store: Store) -> ScheduleDescription:
    """Stop running by the clock. A training that it has started goes on."""
    return _description(store, store.schedules.change(name, {"paused": True}))


@router.post("/{name}/resume")
def resume_schedule(name: str, store: Store) -> ScheduleDescription:
    """Run by the clock again. The runs that a pause has left out are not made up for."""
    return _description(store, store.schedules.change(name, {"paused": False}))


@router.post("/{name}/run")
def run_schedule(
    name: str,
    store: Store,
    force: Annotated[bool, Query(description="Train even if nothing has changed.")] = False,
) -> RunDescription:
    """Run it now, even if it is paused. Like any run, it is skipped if nothing has changed."""
    return _run_description(*store.schedules.run_now(name, force=force))


@router.get("/{name}/runs")
def list_runs(
    name: str, store: Store, after: After = "", limit: Limit = 100
) -> Page[RunDescription]:
    """The last 200, newest first."""
    runs, cursor = store.schedules.runs(name, after, limit)
    return Page(items=[_run_description(*run) for run in runs], next=cursor)


@deletion(router, "/{name}")
def delete_schedule(name: str, store: Store) -> None:
    """A training that it has started goes on."""
    store.schedules.delete(name)
