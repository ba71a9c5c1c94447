"""Routes for the browser page alone. They are no part of the API."""

from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from app.admission import admit_inversion, document
from app.common import Store
from app.downloads import Download
from app.job_files import CSV, download_name, result_array
from app.job_operators import as_sent, has_found_more
from app.job_state import JobState, state_of
from app.page import examples
from app.page.channel_table import write_channel_table
from app.page.job_arrays import INPUT, given_array, input_of, views_of, with_gaps
from app.page.views import View, guessed_layout, plane_of, view_of
from app.submission import submit
from models.specs.arrays import FileArray
from models.specs.base import Spec
from models.specs.operators.registry import OperatorOrName
from models.specs.requests import Inversion
from store.backend import Backend
from store.errors import NotFoundError
from store.formats.base import Values
from store.tables import Job, Json

router = APIRouter(prefix="/page", include_in_schema=False)

_At = Annotated[str, Query(max_length=200)]


class Original(BaseModel):
    request: Json
    status: str


class JobDisplay(BaseModel):
    request: Json
    sent: Json | None
    """An inversion's request before its measurement completed it. Earlier releases kept none."""
    original: Original | None
    """The job that a rerun repeats, while it exists."""
    views: dict[str, View]
    has_found_more: bool
    """Of its instrument than it was sent, so that there is something to save."""


def _original(store: Backend, job: Job) -> Original | None:
    if job.kind == "inversion" and job.source:
        with suppress(NotFoundError):
            request = store.jobs.request(source := store.jobs.get(job.source))
            return Original(
                request=as_sent(store.jobs.origin(source), request) or request, status=source.status
            )
    return None


def _doubles(plane: Values) -> Response:
    return Response(plane.astype("<f8").tobytes(), media_type="application/octet-stream")


@router.get("/jobs/{job_id}")
def display_job(job_id: str, store: Store) -> JobDisplay:
    job = store.jobs.get(job_id)
    sent = as_sent(store.jobs.origin(job), request := store.jobs.request(job))
    return JobDisplay(
        request=request,
        sent=sent,
        original=_original(store, job),
        views=views_of(store, job, request),
        has_found_more=sent is not None and has_found_more(job, sent),
    )


@router.post("/reruns/{job_id}")
async def run_again(job_id: str, request: Request, store: Store) -> JobState:
    """As /v1/inversions, but the new job remembers the one that it repeats."""

    def accept(backend: Backend, asked: Inversion) -> JobState:
        source, job = backend.jobs.get(job_id), admit_inversion(backend, asked)
        job.source, job.owner = source.id, request.state.caller.name
        if job.request.get("operator") == backend.jobs.request(source).get("operator"):
            job.instrument = source.instrument  # It may be a saved one's name.
        return state_of(backend.jobs.submit(job))

    return await submit(request, store, Inversion, accept)


@router.get("/tables/{job_id}/{array}.csv")
def channel_table(job_id: str, array: str, store: Store) -> Response:
    """The API's CSV of a picture has no headings, and programs rely on that."""
    job = store.jobs.get(job_id)
    view = (
        views_of(store, job, store.jobs.request(job)).get(array) if array in job.results else None
    )
    if not (view and len(view.drawn) == 2 and any(s.label == "Channel" for s in view.sliders)):
        raise NotFoundError("unknown_array", f"the job has no picture {array!r} with channels.")
    write = partial(write_channel_table, values=result_array(store, job, array)[0], view=view)
    return Download("csv", CSV, write).response(store.blobs, download_name(job, array, True))


@router.get("/jobs/{job_id}/{array}")
def job_plane(job_id: str, array: str, at: _At, store: Store) -> Response:
    job = store.jobs.get(job_id)
    if array == INPUT:
        found = given_array(store, input_of(store.jobs.request(job)), as_signal="," not in at)
    elif array in job.results:
        found = result_array(store, job, array)
    else:
        raise NotFoundError("unknown_array", f"the job has no result {array!r}.")
    plane = plane_of(*found, at)
    if array in (INPUT, "residual"):
        plane = with_gaps(store, job, plane, at, found[0].shape)
    return _doubles(plane)


def _chosen(
    file_id: str,
    select: Annotated[str | None, Query(max_length=1000)] = None,
    drop_alpha: bool = False,
) -> FileArray:
    # An id that is too long for the spec is merely unknown.
    return FileArray.model_construct(file=file_id, select=select, drop_alpha=drop_alpha)


_Chosen = Annotated[FileArray, Depends(_chosen)]


@router.get("/files/{file_id}")
def view_file(array: _Chosen, store: Store) -> View:
    values, geometry = given_array(store, array, as_signal=True)
    values = values.reshape(values.shape or 1)
    return view_of(values, geometry, guessed_layout(values.shape, geometry), "data")


@router.get("/files/{file_id}/plane")
def file_plane(array: _Chosen, at: _At, store: Store) -> Response:
    values, geometry = given_array(store, array, as_signal=True)
    return _doubles(plane_of(values.reshape(values.shape or 1), geometry, at))


@router.post("/check")
async def check_inversion(request: Request, store: Store) -> Json:
    """Refuses or warns as /v1/inversions would, but makes no job."""
    job = await submit(request, store, Inversion, admit_inversion)
    return {"warnings": job.warnings, "sent": as_sent(job.origin, job.request)}


class _Described(Spec):
    operator: OperatorOrName


@router.post("/instrument")
async def complete_instrument(request: Request, store: Store) -> Json:
    """With its defaults, as it would be saved. Nothing is stored."""
    return await submit(request, store, _Described, lambda _, given: document(given))


@router.post("/examples/{name}")
def prepare_example(name: str, store: Store) -> Json:
    """The request that inverts a built-in example."""
    if name not in examples.NAMES:
        raise NotFoundError("unknown_example", f"there is no example {name!r}.")
    return examples.uploaded(store, examples.make(name))
