"""The database as one SQLite file, and back. It keeps its revision both ways."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, MetaData, NullPool, create_engine, inspect, text

from store.blobs import flush
from store.database import Database, revision_of, upgrade
from store.errors import ConflictError
from store.tables import Record

_ROWS_AT_ONCE = 200
_VERSION_TABLE = "alembic_version"
_TRANSIENT_TABLES = ("parts", "loose_blobs", "running_backups", "browser_sessions")
_OTHER_CONNECTIONS = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
    "AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
)


@contextmanager
def opened(path: Path) -> Iterator[Connection]:
    """In one transaction, and with no write-ahead log, so that the file stays the only one."""
    engine = create_engine(URL.create("sqlite", database=str(path)), poolclass=NullPool)
    with engine.begin() as connection:
        yield connection


def write_snapshot(database: Database, path: Path) -> None:
    """As the database was at one moment, with the jobs that ran then waiting again."""
    with database.engine.connect() as source:
        if database.file:
            source.execution_options(isolation_level="AUTOCOMMIT")
            source.execute(text("VACUUM INTO :path"), {"path": str(path)})
        else:
            source.execution_options(isolation_level="REPEATABLE READ")
            with opened(path) as target:
                _copy(source, target)
    with opened(path) as snapshot:
        tables = inspect(snapshot).get_table_names()
        for table in set(_TRANSIENT_TABLES) & set(tables):
            snapshot.execute(text(f"DELETE FROM {table}"))
        if "checksums" in tables:
            snapshot.execute(text("DELETE FROM checksums WHERE key LIKE 'parts/%'"))
        snapshot.execute(
            text(
                "UPDATE jobs SET status = 'queued', progress = 0, message = :it WHERE status = :s"
            ),
            {"it": "Restored from a backup; waiting for a worker", "s": "running"},
        )
    flush(path)


def holds_records(database: Database) -> bool:
    if database.file:
        return database.file.exists()
    with database.engine.connect() as connection:
        return revision_of(connection) is not None


def require_no_other_users(database: Database) -> None:
    """Of PostgreSQL. A service on SQLite shows by its folder's lock."""
    if not database.file:
        with database.engine.connect() as connection:
            if others := connection.scalar(_OTHER_CONNECTIONS):
                raise ConflictError(
                    "in_use",
                    f"The database has {others} other connections. Stop every gateway, worker "
                    "and scheduler first.",
                )


def replace_records(database: Database, snapshot: Path) -> None:
    if file := database.file:
        partial = file.with_name(f".{file.name}")
        shutil.copyfile(snapshot, partial)
        flush(partial)
        # SQLite would replay these over the restored file.
        for suffix in ("-wal", "-shm", "-journal"):
            file.with_name(file.name + suffix).unlink(missing_ok=True)
        partial.replace(file)
        flush(file.parent)
        return
    with opened(snapshot) as source, database.serial() as session:
        for table in (*Record.metadata.tables, _VERSION_TABLE):
            session.execute(text(f'DROP TABLE IF EXISTS "{table}" CASCADE'))
        _copy(source, session.connection())


def _copy(source: Connection, target: Connection) -> None:
    upgrade(target, revision_of(source) or "head")
    ours, theirs = MetaData(), MetaData()
    theirs.reflect(target, only=lambda name, _: name in Record.metadata.tables)
    ours.reflect(source, only=list(theirs.tables))
    for table in theirs.sorted_tables:
        query = ours.tables[table.name].select().execution_options(yield_per=_ROWS_AT_ONCE)
        for rows in source.execute(query).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
