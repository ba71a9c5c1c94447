"""The commands that back up, restore and check what a service holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpinn.cli.exits import FAILED, INTERRUPTED, stop_once_on_signals
from bpinn.cli.service_commands import Data
from bpinn.cli.terminal import note, progress_bars, say
from bpinn.errors import LaunchError

if TYPE_CHECKING:
    from store.backup.manifest import Manifest
    from store.backup.state import Progress, State

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The backup's folder.")]


def backup(
    folder: Folder,
    data: Data = None,
    update: Annotated[
        bool, typer.Option("--update", help="Replace the backup in DIR, copying only what is new.")
    ] = False,
) -> None:
    """Copy the records, files, results and models to a new folder. The service may be running."""
    from store.backup.create import create_backup

    with _opened(data, "Backing up") as (state, progress):
        manifest = create_backup(state, folder, progress, update=update)
    _conclude(manifest.faults, f"Backed up the records and {_contents(manifest)} to {folder}")


def restore(
    folder: Folder,
    data: Data = None,
    force: Annotated[bool, typer.Option("--force", help="Replace what the service holds.")] = False,
    allow_damage: Annotated[
        bool, typer.Option("--allow-damage", help="Go on though blobs in the backup are damaged.")
    ] = False,
) -> None:
    """Put a backup in place. The service must be stopped."""
    from bpinn.launcher.resources import own_folder
    from store.backup.manifest import Manifest
    from store.backup.restore import restore_backup

    with _opened(data, "Restoring") as (state, progress):
        Manifest.read(folder)  # Before a data folder is made for it.
        if folder.resolve() == state.settings.data:
            raise LaunchError(f"{folder} is the backup itself. Restore it to another --data.")
        with own_folder(state.settings.data, "Stop it before you restore."):
            manifest = restore_backup(
                state, folder, progress, force=force, allow_damage=allow_damage
            )
    done = f"Restored the records of {manifest.created_at} and {_contents(manifest)}"
    _conclude(manifest.faults, done)


def check(data: Data = None) -> None:
    """Find damaged or missing records and blobs. --data may also name a backup."""
    from store.backup.check import check as check_state
    from store.backup.manifest import NAME, Manifest

    with _opened(data, "Checking") as (state, progress):
        if ((folder := state.settings.data) / NAME).exists():
            manifest = Manifest.read(folder)
            faults = manifest.damaged_files(folder) + manifest.damaged_blobs(folder)
            faults += manifest.faults
            done = f"Checked the backup of {manifest.created_at}, with {_contents(manifest)}"
        else:
            found = check_state(state, progress)
            faults, done = found.faults, f"Checked the records and {found.folders:,} blobs"
            if found.without_checksums:
                done += f", of which {found.without_checksums:,} have no checksums yet"
    _conclude(faults, done)


@contextmanager
def _opened(data: Path | None, doing: str) -> Iterator[tuple["State", "Progress"]]:
    from bpinn.launcher.parts import explaining_faults, load_settings
    from store.backup.state import State

    stop_once_on_signals()
    try:
        with explaining_faults(), progress_bars() as bars:
            state = State(load_settings(data))
            try:
                yield state, lambda done, total: bars.show(doing, done / total)
            finally:
                state.database.engine.dispose()
    except KeyboardInterrupt:
        note("bpinn: Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


def _contents(manifest: "Manifest") -> str:
    size = sum(file["bytes"] for files in manifest.blobs.values() for file in files.values())
    return f"{len(manifest.blobs):,} blobs ({size / 1e6:,.1f} MB)"


def _conclude(faults: list[str], done: str) -> None:
    for fault in faults:
        say(f"{fault}.")
    say(f"{done}. " + (f"Faults: {len(faults)}." if faults else "No faults."))
    if faults:
        raise typer.Exit(FAILED)
