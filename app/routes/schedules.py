"""Retraining by the clock."""

import time
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSimError
from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from app.admission import admit_training, check_operator, described, document, pinned_training
from app.common import After, Limit, Page, Store, deletion, timestamp
from app.submission import body_schema, submit
from models.specs.base import InputError, Name, Spec
from models.specs.requests import Training
from store.backend import Backend
from store.schedules import NEVER, next_run
from store.tables import Schedule

router = APIRouter(prefix="/v1/schedules", tags=["schedules"])


class NewSchedule(Spec):
    name: Name
    cron: str = Field(
        max_length=200,
        description="Minute, hour, day, month and weekday. Six fields start with the second.",
        examples=["30 2 * * *"],
    )
    timezone: str = Field("UTC", max_length=100, examples=["Europe/Paris"])
    training: Training


class ScheduleDescription(BaseModel):
    name: str
    cron: str
    timezone: str
    training: dict[str, Any]
    next_run_at: str
    last_run_at: str
    last_outcome: str
    """`started`, or why the last run was skipped, such as `nothing_new` or `still_running`."""
    last_job: str
    created_at: str


def _description(schedule: Schedule) -> ScheduleDescription:
    fields = {name: getattr(schedule, name) for name in ScheduleDescription.model_fields}
    times = {
        name: timestamp(None if value == NEVER else value)
        for name, value in fields.items()
        if name.endswith("_at")
    }
    return ScheduleDescription.model_validate(fields | times)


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
    return _description(backend.schedules.save(new.name, new.cron, new.timezone, training))


@router.post("", status_code=201, openapi_extra=body_schema(NewSchedule))
async def save_schedule(request: Request, store: Store) -> ScheduleDescription:
    """Save a schedule, replacing any of that name. Names in it are looked up at each run."""
    return await submit(request, store, NewSchedule, _save)


@router.get("")
def list_schedules(
    store: Store, after: After = "", limit: Limit = 100
) -> Page[ScheduleDescription]:
    schedules, cursor = store.schedules.page(after, limit)
    return Page(items=[_description(schedule) for schedule in schedules], next=cursor)


@router.get("/{name}")
def get_schedule(name: str, store: Store) -> ScheduleDescription:
    return _description(store.schedules.get(name))


@deletion(router, "/{name}")
def delete_schedule(name: str, store: Store) -> None:
    """A training that it has started goes on."""
    store.schedules.delete(name)
