"""Bulk data, in folders that appear whole or not at all."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_ABANDONED_AFTER_SECONDS = 24 * 3600


class Blobs:
    """Keys are made by the service, never by a user."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._scratch = root / "scratch"
        self._scratch.mkdir(parents=True, exist_ok=True)

    def folder(self, key: str) -> Path:
        return self._root / key

    def array(self, key: str, name: str) -> NDArray[np.generic]:
        """A stored array, mapped rather than read."""
        return np.asarray(np.load(self.folder(key) / f"{name}.npy", mmap_mode="r"))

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
        target = self.folder(key)
        target.parent.mkdir(parents=True, exist_ok=True)
        for path in (*scratch.iterdir(), scratch):
            _flush(path)
        scratch.rename(target)
        _flush(target.parent)

    def delete(self, key: str) -> None:
        shutil.rmtree(self.folder(key), ignore_errors=True)

    def clear_abandoned_scratch(self) -> None:
        """Remove what killed processes left behind."""
        for folder in self._scratch.iterdir():
            with suppress(FileNotFoundError):
                if folder.stat().st_mtime < time.time() - _ABANDONED_AFTER_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
