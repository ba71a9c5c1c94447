"""Bulk data, in folders that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from store.catalog import KEY, Catalog
from store.checksums import Checksums, Verifier, checksums_in
from store.errors import is_disk_full

KINDS = ("files", "results", "models", "parts", "checkpoints")
"""Every key starts with one of these."""
_ABANDONED_AFTER_SECONDS = 6 * 3600
_FLUSHES_AT_ONCE = 8


class Blobs:
    """Keys are made by the service, never by a user. A folder that `keep` stored never changes."""

    def __init__(self, root: Path, min_free_bytes: int, catalog: Catalog | None = None) -> None:
        self._root = root
        self._min_free_bytes = min_free_bytes
        self._catalog = catalog
        self._verifier = Verifier()
        self.scratch_root = root / "scratch"
        self.scratch_root.mkdir(parents=True, exist_ok=True)

    def folder(self, key: str, only: str | None = None) -> Path:
        """A stored folder, once its files, or only the one so named, match their checksums."""
        if self._catalog and (fault := self._fault(key, self._catalog.checksums(key), only)):
            raise self._catalog.refusal(key, fault)
        return self._root / key

    def _fault(self, key: str, checksums: Checksums | None, only: str | None) -> str:
        folder = self._root / key
        if checksums is None:
            return f"{key} is missing" if KEY.fullmatch(key) and not folder.is_dir() else ""
        for name, expected in checksums.items():
            if only in (None, name) and (fault := self._verifier.fault_of(folder / name, expected)):
                return f"{key}/{name} {fault}"
        return ""

    @contextmanager
    def unverified(self, key: str) -> Iterator[Path]:
        """The folder as the storage has it now. It may not exist."""
        yield self._root / key

    def stored_keys(self) -> list[str]:
        return [f"{kind}/{path.name}" for kind in KINDS for path in (self._root / kind).glob("*")]

    def array(self, key: str, name: str) -> NDArray[np.generic]:
        """A stored array, mapped rather than read."""
        return np.asarray(np.load(self._array_file(key, name), mmap_mode="r"))

    def _array_file(self, key: str, name: str) -> Path:
        return self.folder(key, only=f"{name}.npy") / f"{name}.npy"

    def new_scratch(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch_root))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder to fill and perhaps `keep`. Otherwise it is removed."""
        folder = self.new_scratch()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def keep(self, scratch: Path, key: str) -> Checksums:
        """Store a scratch folder durably, so that a record may point at it."""
        checksums = checksums_in(scratch)
        self._put(scratch, key)
        for name, checksum in checksums.items():
            self._verifier.trust(self._root / key / name, checksum)
        return checksums

    def _put(self, scratch: Path, key: str) -> None:
        self.require_room()
        target = self._root / key
        target.parent.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as pool:
            list(pool.map(flush, (*scratch.iterdir(), scratch)))
        scratch.rename(target)
        flush(target.parent)

    def replace_file(self, key: str, path: Path) -> None:
        """Put a copy of one file under a key whose files do change. Read them with `copy_to`."""
        self.require_room()
        with self.scratch() as folder:
            flush(copy := Path(shutil.copy(path, folder)))
            (self._root / key).mkdir(parents=True, exist_ok=True)
            copy.replace(self._root / key / path.name)

    def copy_to(self, key: str, folder: Path) -> None:
        for path in (self._root / key).glob("*"):
            shutil.copy(path, folder)

    def delete(self, key: str) -> None:
        # Moved away first, so that no reader takes a half-removed folder for a whole one.
        # Making a scratch folder for that would fail on a full disk.
        dropped = self.scratch_root / f"deleted-{secrets.token_hex(8)}"
        with suppress(FileNotFoundError):
            try:
                (self._root / key).rename(dropped)
            except OSError as error:
                if not is_disk_full(error):
                    raise
                dropped = self._root / key
            shutil.rmtree(dropped)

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
        for folder in self.scratch_root.iterdir():
            with suppress(FileNotFoundError):
                touched = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
                if touched <= time.time() - abandoned_after:
                    shutil.rmtree(folder, ignore_errors=True)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
