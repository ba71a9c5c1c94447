"""Backing up while jobs run.

Stored folders never change, and a record is written after its folder. So with removals held
back, every folder that a snapshot of the records points at can be copied at leisure.
"""

import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy import delete, inspect, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from store.backup import records
from store.backup.check import faults_in_folder, structural_faults
from store.backup.manifest import API_KEY, BLOBS, NAME, Manifest
from store.backup.state import Progress, State
from store.blobs import Blobs, flush
from store.catalog import Entry, all_checksums, entries
from store.checksums import Checksums, checksum_of, checksums_in
from store.database import Database
from store.errors import ConflictError, DamagedError, is_disk_full
from store.tables import Job, RunningBackup, new_id

_HOLD_SECONDS, _RENEW_SECONDS = 300, 10
_LOCK = ".lock"


def create_backup(state: State, folder: Path, progress: Progress, *, update: bool) -> Manifest:
    """With `update`, an earlier backup in the folder stays whole until the new one is."""
    state.require_records()
    if folder.resolve().is_relative_to(state.settings.storage.resolve()):
        raise ConflictError("in_use", f"{folder} lies among the blobs. Choose another folder.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _alone_in(folder):
        earlier = _earlier_backup(folder, update=update)
        copies, name = Blobs(folder / BLOBS, min_free_bytes=0), f"records-{new_id()}.sqlite"
        try:
            with _removals_held_back(state.database):
                records.write_snapshot(state.database, folder / name)
                manifest = _copy_blobs(state, folder, name, copies, earlier, progress)
            manifest.write(folder)
        except BaseException:
            (folder / name).unlink(missing_ok=True)
            if not earlier:
                shutil.rmtree(folder / BLOBS, ignore_errors=True)
                (folder / API_KEY).unlink(missing_ok=True)
            raise
        for key in copies.stored_keys():
            if key not in manifest.blobs and not key.startswith("checkpoints/"):
                copies.delete(key)
        for stale in set(folder.glob("records-*")) - {folder / name}:
            stale.unlink()
        shutil.rmtree(folder / BLOBS / "scratch")
    return manifest


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    try:
        with FileLock(folder / _LOCK, blocking=False):
            try:
                yield
            finally:
                (folder / _LOCK).unlink(missing_ok=True)
    except Timeout:
        raise ConflictError("in_use", f"Another backup is being written to {folder}.") from None


def _earlier_backup(folder: Path, *, update: bool) -> Manifest | None:
    # The second is in the top folder of a disk.
    if not (held := {path.name for path in folder.iterdir()} - {_LOCK, "lost+found"}):
        return None
    if update and NAME in held:
        return Manifest.read(folder)
    remedy = "Add --update to replace that backup, or choose" if NAME in held else "Choose"
    raise ConflictError("in_use", f"{folder} is not empty. {remedy} a new folder.")


def _copy_blobs(
    state: State,
    folder: Path,
    records_name: str,
    copies: Blobs,
    earlier: Manifest | None,
    progress: Progress,
) -> Manifest:
    with records.opened(folder / records_name) as connection, Session(connection) as snapshot:
        for fault in structural_faults(snapshot):
            raise DamagedError("damaged_database", f"{fault}. Run `bpinn check`.")
        wanted, known = entries(snapshot), all_checksums(snapshot)
        trainings = select(Job.id).where(Job.kind == "training", Job.status == "queued")
        checkpoints = [f"checkpoints/{job_id}" for job_id in snapshot.scalars(trainings)]
    had = earlier.blobs if earlier else {}
    if had and not had.keys() & {entry.key for entry in wanted}:
        raise ConflictError(
            "in_use",
            f"The backup in {folder} has nothing in common with this service, and an update "
            "would wipe it. Check --data, or choose a new folder.",
        )
    blobs, faults = {}, []
    for done, entry in enumerate(wanted):
        progress(done, len(wanted))
        expected = known.get(entry.key) or had.get(entry.key)
        blobs[entry.key], its_faults = _copy_folder(state.blobs, copies, entry, expected)
        faults += its_faults
    shutil.rmtree(folder / BLOBS / "checkpoints", ignore_errors=True)
    for key in checkpoints:
        with copies.scratch() as scratch:
            state.blobs.copy_to(key, scratch)
            copies.keep(scratch, key)
    files = [records_name]
    if (key_file := state.settings.data / API_KEY).exists():
        flush(Path(shutil.copy(key_file, folder / f".{API_KEY}")).replace(folder / API_KEY))
        files.append(API_KEY)
    return Manifest(
        release=version("bpinn"),
        created_at=datetime.now(UTC).isoformat(timespec="seconds"),
        records=records_name,
        files={name: checksum_of(folder / name) for name in files},
        blobs=blobs,
        faults=faults,
    )


def _copy_folder(
    source: Blobs, copies: Blobs, entry: Entry, expected: Checksums | None
) -> tuple[Checksums, list[str]]:
    """A damaged folder is copied as it is, so that one bad file cannot stop all backups."""
    with copies.unverified(entry.key) as there, suppress(OSError):
        if expected and checksums_in(there) == expected:
            return expected, []
    with copies.scratch() as scratch:
        try:
            source.copy_to(entry.key, scratch)
        except OSError as error:
            if is_disk_full(error):
                raise
        copies.delete(entry.key)
        found = copies.keep(scratch, entry.key)
    if found == expected:
        return found, []
    with copies.unverified(entry.key) as there:
        return found, faults_in_folder(there, entry, expected)


@contextmanager
def _removals_held_back(database: Database) -> Iterator[None]:
    """The hold expires by itself if this process dies."""
    if not inspect(database.engine).has_table(RunningBackup.__tablename__):
        yield  # An earlier release's database, which must stay as it is.
        return
    hold, ended = new_id(), threading.Event()

    def extend() -> None:
        with database.serial() as session:
            session.merge(RunningBackup(id=hold, expires_at=time.time() + _HOLD_SECONDS))

    def keep_extending() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with suppress(SQLAlchemyError):
                extend()

    extend()
    (thread := threading.Thread(target=keep_extending, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        over = (RunningBackup.id == hold) | (RunningBackup.expires_at < time.time())
        with suppress(SQLAlchemyError), database.transaction() as session:
            session.execute(delete(RunningBackup).where(over))
