"""Which stored folders the records point at, and what each should hold.

It reads only columns that every revision has, so it also serves a database that is not migrated.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import ColumnElement, inspect, select
from sqlalchemy.orm import Session

from store.checksums import Checksums
from store.database import Database
from store.errors import DamagedError, NotFoundError, StoreError
from store.formats.packing import BLOB_NAME
from store.tables import File, FolderChecksums, Job, ModelVersion

KEY = re.compile(r"(?:files|results|models)/[0-9a-f]{26}(?:-[0-9]+)?")
_MODEL_FILES = ("model.json", "tensors.safetensors")
_ROWS_AT_ONCE = {"yield_per": 1000}


class Entry(NamedTuple):
    key: str
    subject: str
    """What a user knows it as."""
    names: tuple[str, ...]
    """The files that its record implies. Checksums, if it has them, name all."""


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def checksums(self, key: str) -> Checksums | None:
        """None for a folder that a release without checksums stored, or that has no record."""
        found = self._database.find(FolderChecksums, key)
        return found.files if found else None

    def entry(self, key: str) -> Entry | None:
        name = key.partition("/")[2].partition("-")[0]
        with self._database.transaction() as session:
            found = [
                *_files(session, File.id == name),
                *_results(session, Job.id == name),
                *_versions(session, ModelVersion.folder == key),
            ]
        return next((entry for entry in found if entry.key == key), None)

    def refusal(self, key: str, fault: str) -> StoreError:
        """For a folder that is not as it should be, which a deletion explains too."""
        if (entry := self.entry(key)) is None:
            return NotFoundError("deleted", "it was deleted while this request read it.")
        return DamagedError(
            "damaged_blob",
            f"The stored data of {entry.subject} is damaged: {fault}. Restore it from a backup, "
            "or make it again. `bpinn check` lists all damage.",
        )


def entries(session: Session) -> list[Entry]:
    return [*_files(session), *_results(session), *_versions(session)]


def all_checksums(session: Session) -> dict[str, Checksums]:
    if not inspect(session.connection()).has_table(FolderChecksums.__tablename__):
        return {}
    return dict(session.execute(select(FolderChecksums.key, FolderChecksums.files)).all())


def _files(session: Session, *only: ColumnElement[bool]) -> Iterator[Entry]:
    for file_id, name in session.execute(select(File.id, File.name).where(*only)):
        subject = f"the file {name!r} ({file_id})" if name else f"the file {file_id}"
        yield Entry(f"files/{file_id}", subject, (BLOB_NAME,))


def _results(session: Session, *only: ColumnElement[bool]) -> Iterator[Entry]:
    query = select(Job.id, Job.attempt, Job.results).where(Job.status == "succeeded", *only)
    for job_id, attempt, results in session.execute(query, execution_options=_ROWS_AT_ONCE):
        if results:
            names = tuple(f"{name}.npy" for name in results)
            yield Entry(f"results/{job_id}-{attempt}", f"the job {job_id}", names)


def _versions(session: Session, *only: ColumnElement[bool]) -> Iterator[Entry]:
    query = select(ModelVersion.folder, ModelVersion.name, ModelVersion.version).where(*only)
    for folder, name, version in session.execute(query):
        yield Entry(folder, f"the model {name}@{version}", _MODEL_FILES)
