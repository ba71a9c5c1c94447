"""Downloading what a job made."""

import math
from dataclasses import replace
from importlib.metadata import version

from fastapi import APIRouter
from fastapi.responses import FileResponse

from app.common import Store
from app.downloads import (
    ARRAY_RESPONSES,
    BUNDLE_RESPONSES,
    array_download,
    bundle_download,
)
from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.formats.base import Values
from store.formats.geometry import Geometry, positions_name
from store.formats.writers.bundles import Bundle
from store.jobs import results_key
from store.tables import Job

router = APIRouter(prefix="/v1/jobs", tags=["results"])


@router.get(
    "/{job_id}/results/{array}.{extension}", response_class=FileResponse, responses=ARRAY_RESPONSES
)
def download_result(job_id: str, array: str, extension: str, store: Store) -> FileResponse:
    """One result array, as npy, tif, ome.tif, csv or png."""
    job = _succeeded(store, job_id)
    if array.endswith(".ome"):  # The path is split at its last dot.
        array, extension = array.removesuffix(".ome"), f"ome.{extension}"
    if array not in job.results:
        raise NotFoundError(
            "unknown_array",
            f"the job has no result {array!r}. It has: {', '.join(job.results) or 'none'}.",
        )
    stem = _download_name(job, array)
    values, geometry = result_array(store, job, array)
    if geometry.signal_axis and geometry.signal_axis.heading:
        geometry = replace(geometry, columns=[array])
    return array_download(store.blobs, values, geometry, stem, extension)


@router.get(
    "/{job_id}/results.{extension}", response_class=FileResponse, responses=BUNDLE_RESPONSES
)
def download_results(job_id: str, extension: str, store: Store) -> FileResponse:
    """Every result array with the resolved request, as h5 or mat."""
    job = _succeeded(store, job_id)
    about = {"id": job.id, "kind": job.kind, "bpinn_version": version("bpinn")}
    request = store.jobs.request(job)
    bundle = Bundle(
        {name: result_array(store, job, name) for name in job.results},
        {name: [math.nan if n is None else n for n in row] for name, row in job.per_slice.items()},
        {"request": request, "summary": job.summary, "warnings": job.warnings, "job": about},
    )
    return bundle_download(store.blobs, bundle, _download_name(job, "results"), extension)


def result_array(store: Backend, job: Job, name: str) -> tuple[Values, Geometry]:
    key, document = results_key(job), job.results[name]
    positions = store.blobs.array(key, positions_name(name)) if "signal_axis" in document else None
    return store.blobs.array(key, name), Geometry.from_json(document, positions)


def _download_name(job: Job, what: str) -> str:
    stem = next((about["input"] for about in job.results.values() if "input" in about), "")
    return f"{stem}_{what}" if stem else what


def _succeeded(store: Backend, job_id: str) -> Job:
    job = store.jobs.get(job_id)
    if job.status != "succeeded":
        remedy = job.error if job.done else f"Wait for it with GET /v1/jobs/{job.id}?wait=30."
        raise ConflictError("no_results", f"The job is {job.status}: it has no results. {remedy}")
    return job
