"""Routes for the browser page alone. They are no part of the API."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel

from app.common import After, Page, Store, timestamp
from app.page import examples
from app.page.job_arrays import INPUT, given_array, input_of, views_of
from app.page.views import View, guessed_layout, plane_bytes, view_of
from app.routes.results import result_array
from models.specs.arrays import FileArray
from store.backend import Backend
from store.errors import NotFoundError
from store.tables import Job, Json

router = APIRouter(prefix="/page", include_in_schema=False)

_JOBS_PER_PAGE = 25
_At = Annotated[str, Query(max_length=200)]


class JobEntry(BaseModel):
    id: str
    kind: str
    title: str
    status: str
    progress: float
    warnings: int
    schedule: str
    created_at: str


class JobDisplay(BaseModel):
    title: str
    request: Json
    views: dict[str, View]


def _title(store: Backend, job: Job, request: Json) -> str:
    if job.kind == "training":
        return str(request["model"])
    given = input_of(request)
    with suppress(NotFoundError):
        if isinstance(given, FileArray) and (name := store.files.get(given.file).name):
            return name
    return job.kind.capitalize()


def _doubles(content: bytes) -> Response:
    return Response(content, media_type="application/octet-stream")


@router.get("/jobs")
def list_jobs(store: Store, after: After = "") -> Page[JobEntry]:
    jobs, cursor = store.jobs.page(after, _JOBS_PER_PAGE, None)
    entries = []
    for job in jobs:
        with suppress(NotFoundError):  # It may just have been deleted.
            entries.append(
                JobEntry(
                    id=job.id,
                    kind=job.kind,
                    title=_title(store, job, store.jobs.request(job)),
                    status=job.status,
                    progress=job.progress,
                    warnings=len(job.warnings),
                    schedule=job.schedule,
                    created_at=timestamp(job.created_at),
                )
            )
    return Page(items=entries, next=cursor)


@router.get("/jobs/{job_id}")
def display_job(job_id: str, store: Store) -> JobDisplay:
    job = store.jobs.get(job_id)
    request = store.jobs.request(job)
    views = views_of(store, job, request)
    return JobDisplay(title=_title(store, job, request), request=request, views=views)


@router.get("/jobs/{job_id}/{array}")
def job_plane(job_id: str, array: str, at: _At, store: Store) -> Response:
    job = store.jobs.get(job_id)
    if array == INPUT:
        found = given_array(store, input_of(store.jobs.request(job)), as_signal="," not in at)
    elif array in job.results:
        found = result_array(store, job, array)
    else:
        raise NotFoundError("unknown_array", f"the job has no result {array!r}.")
    return _doubles(plane_bytes(*found, at))


def _chosen(
    file_id: str, select: Annotated[str | None, Query(max_length=1000)] = None
) -> FileArray:
    # An id that is too long for the spec is merely unknown.
    return FileArray.model_construct(file=file_id, select=select)


_Chosen = Annotated[FileArray, Depends(_chosen)]


@router.get("/files/{file_id}")
def view_file(array: _Chosen, store: Store) -> View:
    values, geometry = given_array(store, array, as_signal=True)
    values = values.reshape(values.shape or 1)
    return view_of(values, geometry, guessed_layout(values.shape, geometry.axes), "data")


@router.get("/files/{file_id}/plane")
def file_plane(array: _Chosen, at: _At, store: Store) -> Response:
    values, geometry = given_array(store, array, as_signal=True)
    return _doubles(plane_bytes(values.reshape(values.shape or 1), geometry, at))


@router.post("/examples/{name}")
def prepare_example(name: str, store: Store) -> Json:
    """The request that inverts a built-in example."""
    if name not in examples.NAMES:
        raise NotFoundError("unknown_example", f"there is no example {name!r}.")
    return examples.uploaded(store, examples.make(name))
