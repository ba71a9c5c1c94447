"""Instruments, saved by name."""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import Field

from app.admission import check_operator, described, document
from app.common import After, Limit, Page, Remark, Reply, Store, deletion, timestamp
from app.submission import body_schema, submit
from models.specs.base import Name, Spec
from models.specs.operators.registry import OperatorOrName
from store.backend import Backend
from store.tables import SavedOperator

router = APIRouter(prefix="/v1/operators", tags=["operators"])


class NamedOperator(Spec):
    """An instrument to save."""

    name: Name = Field(description="A name in use is replaced.")
    operator: OperatorOrName = Field(description="The instrument, or a saved one to copy.")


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
    operator = described(backend, named.operator)
    notices = check_operator(backend, operator)
    saved = backend.operators.save(named.name, document(operator))
    warnings = [Remark(code=notice.code, message=notice.message) for notice in notices]
    return CheckedOperator(**dict(_description(saved)), warnings=warnings)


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
