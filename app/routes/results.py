"""Downloading what a job made."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse

from app.common import Store
from app.downloads import (
    ARRAY_RESPONSES,
    BUNDLE_RESPONSES,
    file_responses,
)
from app.job_files import CSV, array_file, bundle_file, download_name, regions_file, result_array
from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.tables import Job
from store.thumbnails import thumbnail

router = APIRouter(prefix="/v1/jobs", tags=["results"])
_WithId = Annotated[
    bool, Query(description="Put the end of the job's id into the file's name, after the input's.")
]
_PNG = "image/png"


@router.get(
    "/{job_id}/results/{array}.{extension}", response_class=FileResponse, responses=ARRAY_RESPONSES
)
def download_result(
    job_id: str, array: str, extension: str, store: Store, with_id: _WithId = False
) -> Response:
    """One result array, as npy, tif, ome.tif, csv or png."""
    job = _succeeded(store, job_id)
    if array.endswith(".ome"):  # The path is split at its last dot.
        array, extension = array.removesuffix(".ome"), f"ome.{extension}"
    if array not in job.results:
        raise NotFoundError(
            "unknown_array",
            f"the job has no result {array!r}. It has: {', '.join(job.results) or 'none'}.",
        )
    stem = download_name(job, array, with_id)
    return array_file(store, job, array, extension).response(store.blobs, stem)


@router.get(
    "/{job_id}/results.{extension}", response_class=FileResponse, responses=BUNDLE_RESPONSES
)
def download_results(
    job_id: str, extension: str, store: Store, with_id: _WithId = False
) -> Response:
    """Every result array with the resolved request, as h5 or mat."""
    job = _succeeded(store, job_id)
    stem = download_name(job, "results", with_id)
    return bundle_file(store, job, extension).response(store.blobs, stem)


@router.get("/{job_id}/regions.csv", response_class=FileResponse, responses=file_responses([CSV]))
def download_regions(job_id: str, store: Store, with_id: _WithId = False) -> Response:
    """The job's `regions`, a row each."""
    job = _succeeded(store, job_id)
    return regions_file(job).response(store.blobs, download_name(job, "regions", with_id))


@router.get(
    "/{job_id}/thumbnail.png",
    response_class=Response,
    responses={200: file_responses([_PNG])[200]},
)
def download_thumbnail(job_id: str, store: Store) -> Response:
    """A small picture of the estimate, or of a simulation's measurement."""
    job = _succeeded(store, job_id)
    if not job.results:
        raise NotFoundError("unknown_array", "the job has no result to show.")
    if (content := store.jobs.thumbnail(job)) is None:  # An earlier release made none.
        values, geometry = result_array(
            store, job, "mean" if "mean" in job.results else "measurement"
        )
        content = thumbnail(values, geometry.axes)
    return png(content)


def png(content: bytes) -> Response:
    """Of something that never changes."""
    return Response(content, headers={"Cache-Control": "private, max-age=86400"}, media_type=_PNG)


def _succeeded(store: Backend, job_id: str) -> Job:
    job = store.jobs.get(job_id)
    if job.status != "succeeded":
        remedy = job.error if job.done else "Wait until it is done."
        raise ConflictError("no_results", f"The job is {job.status}: it has no results. {remedy}")
    return job
