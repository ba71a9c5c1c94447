"""Downloading what a job made."""

import math
from functools import partial
from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse

from app.common import Store, with_levels
from app.downloads import (
    ARRAY_RESPONSES,
    BUNDLE_RESPONSES,
    array_download,
    bundle_download,
    download,
    file_responses,
)
from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.formats.base import Values
from store.formats.geometry import Geometry, positions_name
from store.formats.names import download_stem
from store.formats.writers.bundles import Bundle
from store.formats.writers.regions import write_regions
from store.jobs import results_key
from store.tables import Job
from store.thumbnails import thumbnail

router = APIRouter(prefix="/v1/jobs", tags=["results"])
_ID_DIGITS = 6
_WithId = Annotated[
    bool, Query(description="Put the end of the job's id into the file's name, after the input's.")
]
_CSV, _PNG = "text/csv", "image/png"


@router.get(
    "/{job_id}/results/{array}.{extension}", response_class=FileResponse, responses=ARRAY_RESPONSES
)
def download_result(
    job_id: str, array: str, extension: str, store: Store, with_id: _WithId = False
) -> FileResponse:
    """One result array, as npy, tif, ome.tif, csv or png."""
    job = _succeeded(store, job_id)
    if array.endswith(".ome"):  # The path is split at its last dot.
        array, extension = array.removesuffix(".ome"), f"ome.{extension}"
    if array not in job.results:
        raise NotFoundError(
            "unknown_array",
            f"the job has no result {array!r}. It has: {', '.join(job.results) or 'none'}.",
        )
    stem = _download_name(job, array, with_id)
    values, geometry = result_array(store, job, array)
    return array_download(store.blobs, values, geometry.headed(array), stem, extension)


@router.get(
    "/{job_id}/results.{extension}", response_class=FileResponse, responses=BUNDLE_RESPONSES
)
def download_results(
    job_id: str, extension: str, store: Store, with_id: _WithId = False
) -> FileResponse:
    """Every result array with the resolved request, as h5 or mat."""
    job = _succeeded(store, job_id)
    about = {"id": job.id, "kind": job.kind, "bpinn_version": version("bpinn")}
    request, warnings = store.jobs.request(job), with_levels(job.warnings)
    bundle = Bundle(
        {name: result_array(store, job, name) for name in job.results},
        {name: [math.nan if n is None else n for n in row] for name, row in job.per_slice.items()},
        {"request": request, "summary": job.summary, "warnings": warnings, "job": about}
        | ({"regions": job.regions} if job.regions else {}),
    )
    return bundle_download(store.blobs, bundle, _download_name(job, "results", with_id), extension)


@router.get("/{job_id}/regions.csv", response_class=FileResponse, responses=file_responses([_CSV]))
def download_regions(job_id: str, store: Store, with_id: _WithId = False) -> FileResponse:
    """The job's `regions`, a row each."""
    job = _succeeded(store, job_id)
    write = partial(write_regions, regions=job.regions)
    return download(store.blobs, write, _download_name(job, "regions", with_id), "csv", _CSV)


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


def result_array(store: Backend, job: Job, name: str) -> tuple[Values, Geometry]:
    key, document = results_key(job), job.results[name]
    positions = store.blobs.array(key, positions_name(name)) if "signal_axis" in document else None
    return store.blobs.array(key, name), Geometry.from_json(document, positions)


def _download_name(job: Job, what: str, with_id: bool) -> str:
    parts = [download_stem(job.input), job.id[-_ID_DIGITS:] if with_id else "", what]
    return "_".join(filter(None, parts))


def _succeeded(store: Backend, job_id: str) -> Job:
    job = store.jobs.get(job_id)
    if job.status != "succeeded":
        remedy = job.error if job.done else f"Wait for it with GET /v1/jobs/{job.id}?wait=30."
        raise ConflictError("no_results", f"The job is {job.status}: it has no results. {remedy}")
    return job
