"""Temporary folders that live as long as the object that uses them."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path


def scratch_folder(owner: object) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="bpinn-"))
    weakref.finalize(owner, _remove, folder, os.getpid())
    return folder


def _remove(folder: Path, creator: int) -> None:
    # A forked child has a copy of the owner, and must leave the parent's files alone.
    if os.getpid() == creator:
        shutil.rmtree(folder, ignore_errors=True)
