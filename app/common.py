"""What the routes share: the backend, paging and plain JSON types."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, ConfigDict

from store.backend import Backend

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


async def in_probe_thread(probe: Callable[[], _Item]) -> _Item:
    """Apart from the requests' threads, which uploads and downloads may all be using."""
    return await to_thread.run_sync(probe, limiter=_PROBE_THREADS)


def timestamp(seconds: float | None) -> str:
    """ISO 8601, or empty: lab clients cannot read a field that changes its type."""
    if seconds is None:
        return ""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def deletion(router: APIRouter, path: str) -> Callable[[_Route], _Route]:
    """Serve the route as DELETE, and as POST .../delete for clients that have no DELETE."""

    def register(route: _Route) -> _Route:
        router.delete(path, status_code=204)(route)
        return router.post(f"{path}/delete", status_code=204)(route)

    return register
