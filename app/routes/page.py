"""Routes for the browser page alone. They are no part of the API."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from app.admission import admit_inversion
from app.common import Store
from app.job_files import result_array
from app.page import examples
from app.page.job_arrays import INPUT, given_array, input_of, views_of, with_gaps
from app.page.views import View, guessed_layout, plane_of, view_of
from app.submission import submit
from models.specs.arrays import FileArray
from models.specs.requests import Inversion
from store.errors import NotFoundError
from store.formats.base import Values
from store.tables import Json

router = APIRouter(prefix="/page", include_in_schema=False)

_At = Annotated[str, Query(max_length=200)]


class JobDisplay(BaseModel):
    request: Json
    views: dict[str, View]


def _doubles(plane: Values) -> Response:
    return Response(plane.astype("<f8").tobytes(), media_type="application/octet-stream")


@router.get("/jobs/{job_id}")
def display_job(job_id: str, store: Store) -> JobDisplay:
    job = store.jobs.get(job_id)
    request = store.jobs.request(job)
    views = views_of(store, job, request)
    return JobDisplay(request=request, views=views)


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
    return {"warnings": job.warnings}


@router.post("/examples/{name}")
def prepare_example(name: str, store: Store) -> Json:
    """The request that inverts a built-in example."""
    if name not in examples.NAMES:
        raise NotFoundError("unknown_example", f"there is no example {name!r}.")
    return examples.uploaded(store, examples.make(name))
