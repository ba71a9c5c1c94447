"""Connections, migrations and paging."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, ColumnElement, create_engine, event, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from store.errors import ConflictError
from store.tables import Record

_R = TypeVar("_R", bound=Record)


class Database:
    def __init__(self, url: URL) -> None:
        on_sqlite = url.get_backend_name() == "sqlite"
        self.engine = create_engine(url, pool_pre_ping=not on_sqlite, max_overflow=64)
        if on_sqlite:
            event.listen(self.engine, "connect", _tune_sqlite)

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            yield session

    def find(self, table: type[_R], key: object) -> _R | None:
        with self.transaction() as session:
            return session.get(table, key)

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
        """Bring the tables up to this release."""
        # Alembic is slow to import, and workers never need it.
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        config = Config()
        scripts = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", scripts.replace("%", "%%"))
        with self.engine.begin() as connection:
            if connection.dialect.name == "sqlite":
                # The driver would commit each DDL statement alone, and a crash could strand them.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise ConflictError(
                    "newer_database",
                    f"The database was written by a later release of bpinn ({error}). "
                    "Upgrade bpinn to open it.",
                ) from error


def _tune_sqlite(connection: Any, _record: object) -> None:
    for pragma in ("busy_timeout=30000", "journal_mode=WAL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")
