"""Named API keys, so that each instrument or person has one that can be revoked."""

from fastapi import APIRouter, Depends, Request
from pydantic import Field

from app.auth import MAIN_KEY
from app.common import After, Limit, Page, Reply, Store, deletion, timestamp
from app.problems import ProblemError
from app.submission import body_schema, submit
from models.specs.base import Name, Spec
from store.backend import Backend


async def _require_main_key(request: Request) -> None:
    if request.state.caller.name != MAIN_KEY:
        raise ProblemError(
            403, "main_key_needed", "Only the main key (BPINN_API_KEY) manages keys."
        )


router = APIRouter(prefix="/v1/keys", tags=["keys"], dependencies=[Depends(_require_main_key)])


class NewKey(Spec):
    """A key to make."""

    name: Name = Field(description="Who or what will use it.")


class KeyDescription(Reply):
    """A named API key."""

    name: str
    """Who or what uses it."""
    created_at: str
    """When it was made."""


class IssuedKey(KeyDescription):
    """A key that has just been made."""

    key: str
    """The secret. It is not shown again."""


def _issue(backend: Backend, wanted: NewKey) -> IssuedKey:
    record, key = backend.keys.create(wanted.name)
    return IssuedKey(name=record.name, created_at=timestamp(record.created_at), key=key)


@router.post("", status_code=201, openapi_extra=body_schema(NewKey))
async def create_key(request: Request, store: Store) -> IssuedKey:
    """The key is shown this once."""
    return await submit(request, store, NewKey, _issue)


@router.get("")
def list_keys(store: Store, after: After = "", limit: Limit = 100) -> Page[KeyDescription]:
    keys, cursor = store.keys.page(after, limit)
    items = [KeyDescription(name=key.name, created_at=timestamp(key.created_at)) for key in keys]
    return Page(items=items, next=cursor)


@deletion(router, "/{name}")
def revoke_key(name: str, store: Store) -> None:
    """It stops working at once, on every gateway and in every browser."""
    store.keys.revoke(name)
