"""Regions on a finished inversion. Their job repeats it, so all that it used must still exist."""

from app.admission import admit_inversion
from models.specs.regions import Regions
from models.specs.requests import Inversion
from store import uses
from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.tables import Job, Json

_OF_ITS_OWN_REGIONS = ("region_cut_off", "rois_skipped", "divisor_near_zero", "peak_cut_off")


def admit_regions(source_id: str, backend: Backend, asked: Regions) -> Job:
    source = backend.jobs.get(source_id)
    request = _repeatable_request(backend, source)
    changes = {"regions": asked.regions, "level": asked.level or request["level"], "samples": 0}
    if not source.fit:  # It is of a release that calibrated nothing, whatever the default is now.
        changes["calibrate"] = False
    job = admit_inversion(backend, Inversion.model_validate(request).model_copy(update=changes))
    job.kind, job.source = "regions", source.id
    job.input, job.instrument = source.input, source.instrument
    # A number is no better than the result that it is read from.
    inherited = [one for one in source.warnings if one["code"] not in _OF_ITS_OWN_REGIONS]
    job.warnings = [*inherited, *(one for one in job.warnings if one not in inherited)]
    return job


def _repeatable_request(backend: Backend, source: Job) -> Json:
    if source.kind != "inversion":
        raise ConflictError("not_an_inversion", "Regions lie on the result of an inversion.")
    if source.status != "succeeded":
        raise ConflictError("no_results", f"The job is {source.status}: it has no results.")
    if "std" not in source.results:
        raise ConflictError(
            "no_uncertainty", "A quick look has no uncertainty. Invert with another estimator."
        )
    request = backend.jobs.request(source) | {"regions": None}
    if gone := _deleted_input(backend, source, request):
        raise ConflictError(
            "inputs_deleted",
            f"{gone} has been deleted since the inversion. A region's uncertainty is computed "
            "from the inputs, and the stored std cannot give it. Invert again, with `regions`.",
        )
    return request


def _deleted_input(backend: Backend, source: Job, request: Json) -> str:
    for _, file_id in sorted(uses.files_in(request)):
        try:
            backend.files.get(file_id)
        except NotFoundError:
            if ("file", file_id) in uses.files_in(request["measurement"]):
                return f"The measurement {source.input or file_id!r}"
            return f"The file {file_id}, which described the instrument or the scene,"
    if not (label := request.get("model")):
        return ""
    try:
        # Earlier releases counted a deleted model's versions from 1 again.
        is_same = backend.models.resolve(label).created_at <= source.created_at
    except NotFoundError:
        is_same = False
    return "" if is_same else f"The model {label}"
