"""Bulk data, in folders that appear whole or not at all."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_ABANDONED_AFTER_SECONDS = 6 * 3600
_FLUSHES_AT_ONCE = 8


class Blobs:
    """Keys are made by the service, never by a user. A folder that `keep` stored never changes."""

    def __init__(self, root: Path, min_free_bytes: int) -> None:
        self._root = root
        self._min_free_bytes = min_free_bytes
        self._scratch = root / "scratch"
        self._scratch.mkdir(parents=True, exist_ok=True)

    def folder(self, key: str) -> Path:
        return self._root / key

    def array(self, key: str, name: str) -> NDArray[np.generic]:
        """A stored array, mapped rather than read."""
        return np.asarray(np.load(self.folder(key) / f"{name}.npy", mmap_mode="r"))

    def link_array(self, key: str, name: str, path: Path) -> None:
        """Put a stored array's .npy file at a scratch path, where a deletion leaves it whole."""
        stored = self.folder(key) / f"{name}.npy"
        try:
            path.hardlink_to(stored)
        except OSError:
            shutil.copyfile(stored, path)

    def new_scratch(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder to fill and perhaps `keep`. Otherwise it is removed."""
        folder = self.new_scratch()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def keep(self, scratch: Path, key: str) -> None:
        """Store a scratch folder durably, so that a record may point at it."""
        self.require_room()
        target = self._root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as pool:
            list(pool.map(_flush, (*scratch.iterdir(), scratch)))
        scratch.rename(target)
        _flush(target.parent)

    def replace_file(self, key: str, path: Path) -> None:
        """Put a copy of one file under a key whose files do change. Read them with `copy_to`."""
        self.require_room()
        with self.scratch() as folder:
            _flush(copy := Path(shutil.copy(path, folder)))
            (self._root / key).mkdir(parents=True, exist_ok=True)
            copy.replace(self._root / key / path.name)

    def copy_to(self, key: str, folder: Path) -> None:
        for path in (self._root / key).glob("*"):
            shutil.copy(path, folder)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self._root / key)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._root).free

    def is_full(self) -> bool:
        """It stops short of a full disk, so that the database on it can still record a deletion."""
        return self.free_bytes() < self._min_free_bytes

    def require_room(self) -> None:
        if self.is_full():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def check(self) -> None:
        """Raise unless blobs can be stored now, given room."""
        self.new_scratch().rmdir()

    def tidy(self, abandoned_after: float = _ABANDONED_AFTER_SECONDS) -> None:
        """Remove the scratch folders that killed processes left behind."""
        for folder in self._scratch.iterdir():
            with suppress(FileNotFoundError):
                touched = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
                if touched <= time.time() - abandoned_after:
                    shutil.rmtree(folder, ignore_errors=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
