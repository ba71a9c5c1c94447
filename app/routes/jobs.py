"""Submitting, watching and cancelling jobs."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.sse import EventSourceResponse
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.admission import admit_inversion, admit_simulation, admit_training
from app.common import After, Limit, Page, Store, deletion
from app.job_state import JobState, Kind, Status, state_of
from app.job_watcher import JobWatcher
from app.region_admission import admit_regions
from app.submission import body_schema, submit
from models.common.warning_levels import NOTES
from models.specs.regions import Regions
from models.specs.requests import Inversion, Simulation, Training
from store.backend import Backend
from store.errors import NotFoundError, RevokedError
from store.job_labels import JobFilter
from store.jobs import Once, RepeatedError
from store.keys import idempotency_scope
from store.tables import Job

router = APIRouter(prefix="/v1", tags=["jobs"])

Wait = Annotated[
    float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for the job to end.")
]
_Name = Annotated[str, Field(max_length=100, pattern="^[A-Za-z0-9_.@-]*$")]
_Request = TypeVar("_Request", bound=BaseModel)


async def _after_waiting(request: Request, job_id: str, job: Job | None, wait: float) -> Job | None:
    """The job at its latest. None if the time was too short to read it."""
    watcher: JobWatcher = request.app.state.job_watcher
    with watcher.watching(job_id, job, request.state.credential, progress=False) as watch:
        ended, left = asyncio.create_task(watch.changed()), asyncio.create_task(_left(request))
        try:
            await asyncio.wait([ended, left], timeout=wait, return_when=asyncio.FIRST_COMPLETED)
            return ended.result() if ended.done() else watch.job
        finally:
            ended.cancel()
            left.cancel()


async def _left(request: Request) -> None:
    """Returns when the client hangs up."""
    while (await request.receive())["type"] != "http.disconnect":
        pass


@dataclass
class _Call:
    """A call to one of the routes that make a job."""

    request: Request
    response: Response
    store: Store
    wait: Wait = 0
    idempotency_key: Annotated[
        str,
        Header(max_length=255, description="Sent again, the same request gets the same job."),
    ] = ""

    async def submit(
        self, kind: type[_Request], admit: Callable[[Backend, _Request], Job], on: str = ""
    ) -> JobState:
        """`on` is what the path adds to the request."""
        once: Once | None = None
        owner: str = self.request.state.caller.name

        def recognize(fingerprint: str) -> None:
            nonlocal once
            key = idempotency_scope(owner) + self.idempotency_key
            once = Once(key, f"{kind.__name__}{on}:{fingerprint}")
            self.store.jobs.refuse_repeat(once)

        def accept(backend: Backend, request: _Request) -> Job:
            job = admit(backend, request)
            job.owner = owner
            return backend.jobs.submit(job, once)

        try:
            job = await submit(
                self.request, self.store, kind, accept, recognize if self.idempotency_key else None
            )
        except RepeatedError as repeated:
            job = repeated.job
        self.response.headers["Location"] = f"/v1/jobs/{job.id}"
        if self.wait and not job.done:
            job = await _after_waiting(self.request, job.id, job, self.wait) or job
        return state_of(job)


_Submitting = Annotated[_Call, Depends()]


@router.post("/inversions", status_code=202, openapi_extra=body_schema(Inversion))
async def invert(call: _Submitting) -> JobState:
    """Estimate what was measured, with its uncertainty."""
    return await call.submit(Inversion, admit_inversion)


@router.post("/trainings", status_code=202, openapi_extra=body_schema(Training))
async def train(call: _Submitting) -> JobState:
    """Train the next version of a model."""
    return await call.submit(Training, admit_training)


@router.post("/simulations", status_code=202, openapi_extra=body_schema(Simulation))
async def simulate(call: _Submitting) -> JobState:
    """Measure a truth as the instrument would."""
    return await call.submit(Simulation, admit_simulation)


@router.post("/jobs/{job_id}/regions", status_code=202, openapi_extra=body_schema(Regions))
async def measure_regions(job_id: str, call: _Submitting) -> JobState:
    """Read means or sums from an inversion's result, each with its interval. This is a new job."""
    return await call.submit(Regions, partial(admit_regions, job_id), on=job_id)


def _wanted_jobs(
    search: Annotated[
        str,
        Query(
            max_length=200,
            description="Words that all occur in its input, instrument, model, schedule or id.",
        ),
    ] = "",
    status: Annotated[Status | None, Query(description="Only those in this state.")] = None,
    kind: Annotated[Kind | None, Query(description="Only those of this kind.")] = None,
    model: Annotated[_Name, Query(description='Only those of "name", or of "name@3".')] = "",
    schedule: Annotated[_Name, Query(description="Only those that this schedule started.")] = "",
    source: Annotated[_Name, Query(description="Only the regions on this inversion.")] = "",
    warned: Annotated[
        bool | None, Query(description="Only those with warnings, or without.")
    ] = None,
    count_notes: Annotated[bool, Query(description="Whether notes count for `warned`.")] = True,
    since: Annotated[
        datetime | None, Query(description="Sent then or later. Default zone: UTC.")
    ] = None,
    until: Annotated[datetime | None, Query(description="Sent before then.")] = None,
) -> JobFilter:
    start, end = (
        at.replace(tzinfo=at.tzinfo or UTC).timestamp() if at else None for at in (since, until)
    )
    ignored = frozenset() if count_notes else NOTES
    return JobFilter(search, status, kind, model, schedule, source, warned, start, end, ignored)


@router.get("/jobs")
def list_jobs(
    store: Store,
    only: Annotated[JobFilter, Depends(_wanted_jobs)],
    after: After = "",
    limit: Limit = 100,
) -> Page[JobState]:
    """Newest first."""
    jobs, cursor = store.jobs.page(after, limit, only)
    return Page(items=[state_of(job) for job in jobs], next=cursor)


def _existing(job_id: str, store: Store) -> Job:
    return store.jobs.get(job_id)


_Existing = Annotated[Job, Depends(_existing)]


@router.get("/jobs/{job_id}")
async def get_job(request: Request, job_id: str, store: Store, wait: Wait = 0) -> JobState:
    # The watcher reads for all who wait, so it gets no id that could fail its query.
    waits = wait and job_id.isalnum()
    job = await _after_waiting(request, job_id, None, wait) if waits else None
    return state_of(job or await run_in_threadpool(store.jobs.get, job_id))


@router.get("/jobs/{job_id}/events", response_class=EventSourceResponse)
async def job_events(request: Request, job: _Existing) -> AsyncIterator[JobState]:
    """The job after each change, until it is done."""
    watcher: JobWatcher = request.app.state.job_watcher
    # It may end and be deleted between two looks, or the key may be.
    with (
        suppress(NotFoundError, RevokedError),
        watcher.watching(job.id, job, request.state.credential, progress=True) as watch,
    ):
        yield (sent := state_of(job))
        while not sent.done:
            if (state := state_of(await watch.changed())) != sent:
                yield (sent := state)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(job_id: str, store: Store) -> JobState:
    """Stop the job. One that is done already stays as it is."""
    return state_of(store.database.reserve.drawing_on(partial(store.jobs.cancel, job_id)))


@deletion(router, "/jobs/{job_id}")
def delete_job(job_id: str, store: Store) -> None:
    """Delete a job that is done, with its results. A model that it trained stays."""
    store.jobs.delete(job_id)
