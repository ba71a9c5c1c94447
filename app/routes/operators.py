"""Instruments, saved by name."""

from typing import Any, Self

from fastapi import APIRouter, Request
from pydantic import Field, model_validator

from app.admission import check_operator, described, document, stored_operator
from app.common import After, Limit, Page, Remark, Reply, Store, deletion, timestamp
from app.job_operators import operator_of
from app.submission import body_schema, submit
from models.common.errors import InputError
from models.specs.base import Name, Spec
from models.specs.operators.registry import OperatorOrName
from store.backend import Backend
from store.errors import NotFoundError
from store.tables import Job, SavedOperator

router = APIRouter(prefix="/v1/operators", tags=["operators"])


class NamedOperator(Spec):
    """An instrument to save."""

    name: Name = Field(description="A name in use is replaced.")
    operator: OperatorOrName | None = Field(
        None, description="The instrument, or a saved one to copy."
    )
    from_job: str | None = Field(
        None,
        pattern="^[A-Za-z0-9_.-]{1,64}$",
        description="In place of `operator`: an inversion's id, for its instrument as calibrated.",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.operator is None) == (self.from_job is None):
            raise ValueError("give exactly one of operator and from_job")
        return self


class OperatorDescription(Reply):
    """A saved instrument."""

    name: str
    """It stands for the instrument wherever a request takes an operator."""
    operator: dict[str, Any]
    """As a request gives it."""
    created_at: str
    """When it was first saved."""


class CheckedOperator(OperatorDescription):
    """An instrument that has just been saved."""

    warnings: list[Remark]
    """What was corrected or doubted, as far as that shows without data."""


def _description(saved: SavedOperator) -> OperatorDescription:
    return OperatorDescription(
        name=saved.name, operator=saved.operator, created_at=timestamp(saved.created_at)
    )


def _save(backend: Backend, named: NamedOperator) -> CheckedOperator:
    doubts = []
    if named.operator is not None:
        operator = described(backend, named.operator)
    else:
        job = _source(backend, named.from_job or "")
        operator, doubts = stored_operator(operator_of(backend, job)), _doubts_about(job)
    notices = check_operator(backend, operator)
    saved = backend.operators.save(named.name, document(operator))
    warnings = [Remark(code=notice.code, message=notice.message) for notice in notices]
    return CheckedOperator(**dict(_description(saved)), warnings=[*doubts, *warnings])


def _source(backend: Backend, job_id: str) -> Job:
    try:
        return backend.jobs.get(job_id)
    except NotFoundError as error:
        raise InputError(error.code, f"from_job: {error}") from error


def _doubts_about(job: Job) -> list[Remark]:
    if job.fit not in ("doubtful", "poor"):
        return []
    message = (
        f"The job's fit was {job.fit}, so what it found of the instrument may be wrong. Its "
        "warnings say where."
    )
    return [Remark(code="calibration_unsure", message=message)]


@router.post("", status_code=201, openapi_extra=body_schema(NamedOperator))
async def save_operator(request: Request, store: Store) -> CheckedOperator:
    """Save an operator, replacing any of that name. Earlier jobs keep the one they were given."""
    return await submit(request, store, NamedOperator, _save)


@router.get("")
def list_operators(
    store: Store, after: After = "", limit: Limit = 100
) -> Page[OperatorDescription]:
    operators, cursor = store.operators.page(after, limit)
    return Page(items=[_description(saved) for saved in operators], next=cursor)


@router.get("/{name}")
def get_operator(name: str, store: Store) -> OperatorDescription:
    return _description(store.operators.get(name))


@deletion(router, "/{name}")
def delete_operator(name: str, store: Store) -> None:
    """Refused while a schedule names it."""
    store.operators.delete(name)
