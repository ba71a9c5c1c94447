"""A job, as the service describes it."""

from collections.abc import Callable
from typing import Any, Literal, NotRequired, TypedDict

from bpinn.errors import ServiceError


class Remark(TypedDict):
    code: str
    level: Literal["note", "warning"]
    """A note only tells what was read or done."""
    message: str
    remedy: NotRequired[str]
    """A JSON merge patch for the request, as text."""


class RegionValue(TypedDict):
    name: str
    estimate: float
    std: float
    lower: float
    upper: float
    probability_positive: float
    file: str
    channel: str
    plane: str
    statistic: str
    background: str
    over: str
    level: float
    unit: str


class CalibratedValue(TypedDict):
    name: str
    estimate: float
    std: float
    unit: str


class Job(TypedDict):
    """The job's JSON document, as a plain dictionary."""

    id: str
    kind: Literal["inversion", "training", "simulation", "regions"]
    status: Literal["queued", "running", "succeeded", "failed", "canceled"]
    done: bool
    progress: float
    message: str
    input: str
    instrument: str
    model: str
    source: str
    error: str
    error_code: str
    fit: Literal["good", "doubtful", "poor", ""]
    calibration: list[CalibratedValue]
    warnings: list[Remark]
    results: dict[str, str]
    thumbnail: str
    regions: list[RegionValue]
    summary: dict[str, Any]
    curves: dict[str, list[float]]
    schedule: str
    attempt: int
    created_at: str
    started_at: str
    finished_at: str


OnProgress = Callable[[Job], object]


def require_success(job: Job) -> None:
    if job["status"] != "succeeded":
        detail = job["error"] or f"The job was {job['status']}."
        # A service of an earlier release gives no code.
        raise ServiceError(job["status"], detail, job.get("error_code", ""))
