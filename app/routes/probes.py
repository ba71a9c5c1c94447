"""Whether the service is alive, and whether it can run jobs. Neither needs the key."""

from fastapi import APIRouter
from sqlalchemy.exc import SQLAlchemyError

from app.common import Store
from app.problems import ProblemError
from store.broker import BROKER_ERRORS, QUEUES

router = APIRouter(tags=["probes"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz")
def ready(store: Store) -> dict[str, str]:
    try:
        store.jobs.page("", 1, None)
        idle = [queue for queue in QUEUES if not store.broker.has_worker(queue)]
    except SQLAlchemyError as error:
        raise ProblemError(503, "not_ready", "The database does not answer.") from error
    except BROKER_ERRORS as error:
        raise ProblemError(503, "not_ready", "The broker does not answer.") from error
    if idle:
        raise ProblemError(503, "not_ready", f"No worker serves {' or '.join(idle)} yet.")
    return {"status": "ready"}
