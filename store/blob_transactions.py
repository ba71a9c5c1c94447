"""Keeps blobs and the records that point at them in step, whenever a process dies.

A folder is noted as loose before it is stored and when its record is deleted. Only folders with
such a note are ever removed, so an old or wrong database cannot make the service wipe its storage.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from store.blobs import Blobs
from store.catalog import entries
from store.checksums import checksums_in
from store.database import Database
from store.errors import UnavailableError
from store.tables import FolderChecksums, LooseBlob, RunningBackup

_log = logging.getLogger(__name__)
_STORING_SECONDS = 24 * 3600


class BlobTransactions:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self.database = database
        self.blobs = blobs

    @contextmanager
    def storing(self, scratch: Path, key: str) -> Iterator[Session]:
        """Store the folder, and yield a serial transaction that is to record it."""
        with self.database.transaction() as session:
            loosen(session, key, _STORING_SECONDS)
        try:
            checksums = self.blobs.keep(scratch, key)
            with self.database.serial() as session:
                yield session
                session.merge(FolderChecksums(key=key, files=checksums))
                session.execute(delete(LooseBlob).where(LooseBlob.key == key))
        except Exception:
            self._remove(key)
            raise

    @contextmanager
    def deleting(self) -> Iterator[tuple[Session, list[str]]]:
        """A serial transaction, and a list for the keys of the folders that go if it commits."""
        keys: list[str] = []
        with self.database.serial(removing=True) as session:
            yield session, keys
            for key in keys:
                loosen(session, key)
        for key in keys:
            self._remove(key)

    def add_missing_checksums(self) -> None:
        """For the folders that a release without checksums stored. Damaged ones stay without."""
        with self.database.transaction() as session:
            known = set(session.scalars(select(FolderChecksums.key)))
            lacking = [entry for entry in entries(session) if entry.key not in known]
        for entry in lacking:
            with suppress(OSError), self.blobs.unverified(entry.key) as folder:
                if (checksums := checksums_in(folder)).keys() >= set(entry.names):
                    with self.database.serial() as session:
                        session.merge(FolderChecksums(key=entry.key, files=checksums))

    def remove_loose(self) -> None:
        due = select(LooseBlob.key).where(LooseBlob.remove_at <= time.time()).limit(1000)
        with self.database.transaction() as session:
            keys = list(session.scalars(due))
        for key in keys:
            self._remove(key)

    def _remove(self, key: str) -> None:
        try:
            # A commit whose answer was lost has still taken the note away.
            with self.database.serial(removing=True) as session:
                if session.get(LooseBlob, key) is None or _backup_runs(session):
                    return
            self.blobs.delete(key)
            with self.database.transaction() as session:
                session.execute(delete(LooseBlob).where(LooseBlob.key == key))
        except (OSError, SQLAlchemyError, UnavailableError) as error:
            _log.warning("The blob %s will be removed later: %s", key, error)


def _backup_runs(session: Session) -> bool:
    running = select(RunningBackup.id).where(RunningBackup.expires_at > time.time())
    return session.scalar(running.limit(1)) is not None


def loosen(session: Session, key: str, after_seconds: float = 0) -> None:
    session.execute(delete(FolderChecksums).where(FolderChecksums.key == key))
    session.merge(LooseBlob(key=key, remove_at=time.time() + after_seconds))
