"""What the routes share: the backend, paging and plain JSON types."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from typing import Annotated, Generic, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, ConfigDict, computed_field

from models.common.warning_levels import Level, level_of
from store.backend import Backend
from store.tables import Json

_Item = TypeVar("_Item")
_Route = TypeVar("_Route", bound=Callable[..., None])
_PROBE_THREADS = CapacityLimiter(4)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Store = Annotated[Backend, Depends(_backend)]
After = Annotated[
    str, Query(pattern="^[A-Za-z0-9_.-]*$", description="The `next` of the page before.")
]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]


class Reply(BaseModel):
    """The docstring of each field is its meaning in the API reference."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Page(Reply, Generic[_Item]):
    items: list[_Item]
    """Those on this page."""
    next: str
    """Pass it as `after` for the next page. Empty on the last one."""


class Remark(Reply):
    """A warning."""

    code: str
    """It does not change between releases."""
    message: str
    """The cause, and what to do about it."""
    remedy: str = ""
    """A JSON merge patch (RFC 7386) that mends the request, as text. Empty if there is none."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def level(self) -> Level:
        """A note only tells what was read or done."""
        return level_of(self.code)


def with_levels(warnings: list[Json]) -> list[Json]:
    """Stored warnings, for a document that is not a `Reply`."""
    return [warning | {"level": level_of(warning.get("code", ""))} for warning in warnings]


async def in_probe_thread(probe: Callable[[], _Item]) -> _Item:
    """Apart from the requests' threads, which uploads and downloads may all be using."""
    return await to_thread.run_sync(probe, limiter=_PROBE_THREADS)


def timestamp(seconds: float | None) -> str:
    """ISO 8601, or empty: lab clients cannot read a field that changes its type."""
    if seconds is None:
        return ""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def deletion(router: APIRouter, path: str) -> Callable[[_Route], _Route]:
    """Serve the route as DELETE, and as POST .../delete for clients that have no DELETE.

    It works on a full disk too. The route must take the backend as `store`.
    """

    def register(route: _Route) -> _Route:
        @wraps(route)
        def delete(store: Backend, **path_parameters: object) -> None:
            store.database.reserve.drawing_on(lambda: route(store=store, **path_parameters))

        router.delete(path, status_code=204)(delete)
        router.post(f"{path}/delete", status_code=204)(delete)
        return route

    return register
