"""Whether the service is alive, and whether it can run jobs. Neither needs the key."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter
from sqlalchemy.exc import SQLAlchemyError

from app.common import Reply, Store, in_probe_thread
from app.problems import ProblemError
from store.backend import Backend
from store.broker import BROKER_ERRORS
from store.errors import UnavailableError

router = APIRouter(tags=["probes"])


class Readiness(Reply):
    """Which parts of the service are up."""

    status: str
    """Always `ready`. Otherwise the answer is a problem."""
    infer_workers: int
    """How many take any inversion."""
    quick_workers: int
    """How many are kept for small ones."""
    train_workers: int
    """How many take trainings."""
    schedulers: int
    """How many run schedules and reclaim lost jobs."""


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The gateway answers. A restart would not mend any other part, so none is asked."""
    return {"status": "ok"}


@router.get("/readyz")
async def ready(store: Store) -> Readiness:
    """An inversion that is sent now will run. A training machine that is down is only counted."""
    return await in_probe_thread(lambda: _readiness(store))


def _readiness(store: Backend) -> Readiness:
    with _needing("The database does not answer.", SQLAlchemyError):
        store.database.check()
    if store.blobs.is_full():
        raise ProblemError(503, "storage_full", "The storage is full. Delete old jobs or files.")
    with _needing("The storage cannot be written to.", OSError, UnavailableError):
        store.blobs.check()
    with _needing("The broker does not answer.", *BROKER_ERRORS):
        present = store.broker.present()
    if not present["infer"]:
        raise ProblemError(503, "not_ready", "No worker serves the infer queue.")
    return Readiness(
        status="ready",
        infer_workers=present["infer"],
        quick_workers=present["quick"],
        train_workers=present["train"],
        schedulers=present["scheduler"],
    )


@contextmanager
def _needing(complaint: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise ProblemError(503, "not_ready", complaint) from error
