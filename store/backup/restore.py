"""Putting a backup in the place of whatever a stopped service holds."""

import shutil
from contextlib import suppress
from pathlib import Path

from store.backup import records
from store.backup.manifest import API_KEY, BLOBS, Manifest
from store.backup.state import RESTORING, Progress, State
from store.blobs import Blobs, flush
from store.checksums import Checksums, checksums_in
from store.database import require_known_revision
from store.errors import ConflictError, DamagedError

_FAULTS_SHOWN = 5


def restore_backup(
    state: State, folder: Path, progress: Progress, *, force: bool, allow_damage: bool
) -> Manifest:
    """All of the backup is verified, and what is new is copied, before anything is replaced."""
    manifest, blobs, data = Manifest.read(folder), state.blobs, state.settings.data
    records.require_no_other_users(state.database)
    present = set(blobs.stored_keys())
    if not force and (present or records.holds_records(state.database)):
        where = "The database or the storage" if state.settings.database_url else data
        raise ConflictError("in_use", f"{where} holds data already. Add --force to replace it.")
    manifest.faults += _verify(folder, manifest, allow_damage=allow_damage)

    checkpoints = [f"checkpoints/{path.name}" for path in folder.glob(f"{BLOBS}/checkpoints/*")]
    wanted, differing = [*manifest.blobs, *checkpoints], []
    for done, key in enumerate(wanted):
        progress(done, len(wanted))
        if key not in present:
            _put(folder, key, blobs)
        elif key in checkpoints or _checksums(blobs, key) != manifest.blobs[key]:
            differing.append(key)

    (data / RESTORING).touch()
    flush(data)
    for key in differing:
        blobs.delete(key)
        _put(folder, key, blobs)
    records.replace_records(state.database, folder / manifest.records)
    if API_KEY in manifest.files:
        (data / API_KEY).touch(mode=0o600)
        (data / API_KEY).write_bytes((folder / API_KEY).read_bytes())
    # A job that runs again would otherwise find its result's key taken.
    for key in present.difference(wanted):
        blobs.delete(key)
    (data / RESTORING).unlink()
    return manifest


def _verify(folder: Path, manifest: Manifest, *, allow_damage: bool) -> list[str]:
    if faults := manifest.damaged_files(folder):
        raise DamagedError("damaged_backup", f"Nothing was restored: {'; '.join(faults)}.")
    with records.opened(folder / manifest.records) as connection:
        require_known_revision(connection)
    if (faults := manifest.damaged_blobs(folder)) and not allow_damage:
        more = f"; and {others} more" if (others := len(faults[_FAULTS_SHOWN:])) else ""
        raise DamagedError(
            "damaged_backup",
            f"Nothing was restored: {'; '.join(faults[:_FAULTS_SHOWN])}{more}. Use another "
            "backup, or add --allow-damage to restore the rest.",
        )
    return faults


def _checksums(blobs: Blobs, key: str) -> Checksums | str:
    with blobs.unverified(key) as there, suppress(OSError):
        return checksums_in(there)
    return "unreadable"


def _put(folder: Path, key: str, blobs: Blobs) -> None:
    with blobs.scratch() as scratch:
        for path in (folder / BLOBS / key).glob("*"):
            shutil.copyfile(path, scratch / path.name)
        blobs.keep(scratch, key)
