"""Running totals of the jobs that have ended, by how long they ran."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from store.database import Database
from store.tables import JobCounter

BOUNDS_SECONDS = (1, 2, 5, 10, 30, 60, 300, 1800, 7200, 86400)
_BEYOND = 2**31 - 1


def count(session: Session, kind: str, status: str, seconds: float) -> None:
    """Needs a serial transaction."""
    bound = next((bound for bound in BOUNDS_SECONDS if seconds <= bound), _BEYOND)
    if (counter := session.get(JobCounter, (kind, status, bound))) is None:
        counter = JobCounter(kind=kind, status=status, within_seconds=bound, jobs=0, seconds=0.0)
        session.add(counter)
    counter.jobs += 1
    counter.seconds += max(seconds, 0.0)


def read(database: Database) -> list[JobCounter]:
    with database.transaction() as session:
        return list(session.scalars(select(JobCounter)))
