"""The request that a job was sent, and its instrument as that job calibrated it."""

from collections.abc import Callable

from app.job_files import result_array
from models.specs.calibrated_operator import calibrated_operator
from store import uses
from store.backend import Backend
from store.errors import ConflictError, NotFoundError
from store.tables import Job, Json


def as_sent(origin: Json, request: Json) -> Json | None:
    """Before its measurement completed it. Earlier releases kept no record of that."""
    if (sent := origin.get("sent")) is None:
        return None
    return {name: value for name, value in (request | sent).items() if value is not None}


def has_found_more(job: Job, sent: Json) -> bool:
    """Whether the instrument would be saved with anything that it was not sent with."""
    operator = sent.get("operator")
    return bool(operator) and _calibrated(job, sent["operator"], lambda _: None) != operator


def operator_of(store: Backend, job: Job) -> Json:
    if job.kind != "inversion":
        raise ConflictError(
            "not_an_inversion",
            f"from_job: it is a {job.kind} job, and only an inversion calibrates an instrument.",
        )
    if job.status != "succeeded":
        raise ConflictError(
            "no_results", f"from_job: the job is {job.status}, so it has calibrated nothing."
        )
    request = store.jobs.request(job)
    sent = as_sent(store.jobs.origin(job), request)
    if sent is None and any(warning["code"] == "taken_from_file" for warning in job.warnings):
        raise ConflictError(
            "not_recorded",
            "from_job: an earlier release ran it, and did not record which of the operator's "
            "fields came from the measurement's file. Invert again, and save from that job.",
        )
    if (operator := (sent or request).get("operator")) is None:
        raise ConflictError(
            "operator_needed",
            f"from_job: the job used the instrument inside the model {job.model}. Invert with "
            "the operator given beside the model, and save from that job.",
        )
    _require_files(store, operator)

    def psf(channel: int | None) -> object:
        return result_array(store, job, "psf")[0][... if channel is None else channel].tolist()

    return _calibrated(job, operator, psf)


def _calibrated(job: Job, operator: Json, psf: Callable[[int | None], object]) -> Json:
    return calibrated_operator(operator, job.summary, job.calibration, job.warnings, psf)


def _require_files(store: Backend, operator: Json) -> None:
    for _, file_id in sorted(uses.files_in(operator)):
        try:
            store.files.get(file_id)
        except NotFoundError as error:
            raise ConflictError(
                "inputs_deleted",
                f"from_job: the file {file_id}, which described the instrument, has been deleted "
                "since the inversion. Upload it and invert again.",
            ) from error
