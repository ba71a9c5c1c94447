"""Connections, migrations and paging."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, ColumnElement, Connection, create_engine, event, inspect, select, text
from sqlalchemy.orm import InstrumentedAttribute, Session

from store import json_text
from store.errors import ConflictError
from store.reserve import Reserve
from store.tables import Job, Json, Record

_R = TypeVar("_R", bound=Record)
_MIGRATIONS = Path(__file__).with_name("migrations")
# A machine that vanishes while it holds the lock must not hold it for ever.
_POSTGRES_LOCK = text(
    "SELECT set_config('idle_in_transaction_session_timeout', '60s', true), "
    "pg_advisory_xact_lock(hashtext('bpinn'))"
)
Precondition = Callable[[Session], None]
precondition: ContextVar[Precondition | None] = ContextVar("precondition", default=None)
"""Raises unless the current request may still write. Serial transactions start with it."""


class Database:
    def __init__(self, url: URL) -> None:
        self._on_sqlite = url.get_backend_name() == "sqlite"
        self.file = Path(url.database or "") if self._on_sqlite else None
        self.reserve = Reserve(self.file)
        self.engine = create_engine(
            url,
            pool_pre_ping=not self._on_sqlite,
            max_overflow=64 if self._on_sqlite else 10,
            connect_args={} if self._on_sqlite else {"connect_timeout": 5},
            json_serializer=_strict_json,
            json_deserializer=json_text.loads,
            hide_parameters=True,
        )
        if self._on_sqlite:
            event.listen(self.engine, "connect", _tune_sqlite)

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def serial(self, *, removing: bool = False) -> Iterator[Session]:
        """A transaction that runs alone among those like it, in all processes.

        What it has checked therefore still holds when it commits. Keep it short.
        With `removing`, the precondition is skipped, so that a refused request can clean up.
        """
        with self.transaction() as session:
            session.execute(text("BEGIN IMMEDIATE") if self._on_sqlite else _POSTGRES_LOCK)
            if not removing and (require := precondition.get()):
                require(session)
            yield session

    def check(self) -> None:
        """Raise unless the database answers."""
        with self.transaction() as session:
            session.execute(select(Job.id).limit(1))

    def find(self, table: type[_R], key: object) -> _R | None:
        with self.transaction() as session:
            return find(session, table, key)

    def page(
        self,
        table: type[_R],
        key: InstrumentedAttribute[str],
        after: str,
        limit: int,
        *conditions: ColumnElement[bool],
        descending: bool = False,
    ) -> tuple[list[_R], str]:
        """Up to `limit` rows past the cursor `after`, and the next cursor ("" at the end)."""
        query = select(table).where(*conditions).order_by(key.desc() if descending else key)
        if after:
            query = query.where(key < after if descending else key > after)
        with self.transaction() as session:
            rows = list(session.scalars(query.limit(limit + 1)))
        return rows[:limit], getattr(rows[limit - 1], key.key) if len(rows) > limit else ""

    def migrate(self) -> None:
        """Bring the tables up to this release. Any number of processes may do so at once."""
        with self.serial() as session:
            connection = session.connection()
            require_known_revision(connection)
            if revision_of(connection) != max(_revisions()):
                upgrade(connection, "head")
        self.reserve.refill()


def _revisions() -> list[str]:
    return [path.name[1:5] for path in _MIGRATIONS.glob("versions/r*.py")]


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def require_known_revision(connection: Connection) -> None:
    if (revision := revision_of(connection)) not in (None, *_revisions()):
        raise ConflictError(
            "newer_database",
            f"The database was written by a later release of bpinn (revision {revision}). "
            "Upgrade bpinn to open it.",
        )


def find(session: Session, table: type[_R], key: object) -> _R | None:
    """The row with a key that came from a user. PostgreSQL cannot even look for a NUL."""
    return None if isinstance(key, str) and "\0" in key else session.get(table, key)


def upgrade(connection: Connection, revision: str) -> None:
    # Alembic is slow to import, and most starts do not need it.
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


class Encoded(dict[str, Any]):
    """A document with its text ready, so that no transaction waits for a large one."""

    def __init__(self, document: Json) -> None:
        super().__init__(document)
        self.text = _strict_json(document)


def _strict_json(value: object) -> str:
    """With null for NaN and infinity, which PostgreSQL refuses."""
    if isinstance(value, Encoded):
        return value.text
    try:
        return json_text.dumps(value, allow_nan=False)
    except ValueError:
        return json_text.dumps(json_text.loads(json_text.dumps(value)))


def _tune_sqlite(connection: Any, _record: object) -> None:
    for pragma in ("busy_timeout=30000", "journal_mode=WAL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")
