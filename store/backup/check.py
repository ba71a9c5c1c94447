"""Finds damaged or missing records and blobs. It changes nothing, and the service may run."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import JSON, MetaData, Text, cast, exists, select, text
from sqlalchemy.exc import DatabaseError
from sqlalchemy.orm import Session

from store import uses
from store.backup.state import Progress, State
from store.catalog import KEY, Catalog, Entry, all_checksums, entries
from store.checksums import Checksums, fault_of
from store.errors import is_database_damaged
from store.tables import Model, ModelVersion, Record


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    folders: int = 0
    without_checksums: int = 0
    """Folders from an earlier release, of which only the presence of files can be checked."""


def check(state: State, progress: Progress) -> Findings:
    findings, catalog = Findings(), Catalog(state.database)
    try:
        state.require_records()
        with state.database.transaction() as session:
            findings.faults += structural_faults(session)
            findings.faults += _unreadable_rows(session)
            if findings.faults:
                return findings  # The list of blobs could not be trusted.
            findings.faults += _missing_records(session)
            wanted, known = entries(session), all_checksums(session)
    except DatabaseError as error:
        if not is_database_damaged(error):
            raise
        findings.faults.append(f"The database cannot be read: {error.orig}")
        return findings
    # What was added or deleted meanwhile is no fault, so each one found is looked up again.
    for key in sorted(filter(KEY.fullmatch, known.keys() - {entry.key for entry in wanted})):
        if catalog.entry(key) is None and catalog.checksums(key) is not None:
            findings.faults.append(f"The record of {key} is missing")
    for entry in wanted:
        progress(findings.folders, len(wanted))
        with state.blobs.unverified(entry.key) as folder:
            faults = faults_in_folder(folder, entry, known.get(entry.key))
        findings.faults += faults if faults and catalog.entry(entry.key) else ()
        findings.folders += 1
        findings.without_checksums += entry.key not in known
    return findings


def faults_in_folder(folder: Path, entry: Entry, checksums: Checksums | None) -> list[str]:
    expected = dict.fromkeys(entry.names) | (checksums or {})
    found = ((name, fault_of(folder / name, checksum)) for name, checksum in expected.items())
    return [f"{entry.key}/{name} {fault}, of {entry.subject}" for name, fault in found if fault]


def structural_faults(session: Session, pragma: str = "integrity_check") -> Iterator[str]:
    """PostgreSQL has no such check built in, and reports a bad page when it is read."""
    if session.get_bind().dialect.name == "sqlite":
        for line in session.scalars(text(f"PRAGMA {pragma}(10)")).all():
            if line != "ok":
                yield f"The database is damaged: {' '.join(line.split())}"


def _unreadable_rows(session: Session) -> Iterator[str]:
    found = MetaData()
    found.reflect(session.connection(), only=lambda name, _: name in Record.metadata.tables)
    for table in found.sorted_tables:
        keys = list(table.primary_key)
        documents = [cast(column, Text) for column in table.c if isinstance(column.type, JSON)]
        for row in session.execute(select(*keys, *documents).execution_options(yield_per=100)):
            try:
                for document in row[len(keys) :]:
                    json.loads(document)
            except (ValueError, TypeError):
                name = "/".join(map(str, row[: len(keys)]))
                yield f"The record {name} in {table.name} is damaged"


def _missing_records(session: Session) -> Iterator[str]:
    for (user_kind, user), (kind, name) in uses.dangling(session):
        yield f"The record of the {kind} {name!r} is missing, and the {user_kind} {user!r} needs it"
    current = exists().where(ModelVersion.name == Model.name, ModelVersion.version == Model.current)
    for name, number in session.execute(select(Model.name, Model.current).where(~current)):
        yield f"The record of {name}@{number} is missing, and it is the current version"
