"""Carry a training's checkpoint from one attempt to the next, on whichever machine."""

import logging
import threading
import zipfile
from pathlib import Path

from store.blobs import Blobs
from store.errors import UnavailableError

_log = logging.getLogger(__name__)
_LOOK_SECONDS = 0.5


class Checkpoints:
    """Fills a local folder from storage, then copies each new checkpoint back from a thread."""

    def __init__(self, blobs: Blobs, key: str, folder: Path) -> None:
        self._blobs = blobs
        self._key = key
        self._folder = folder
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._mirror, daemon=True)

    def __enter__(self) -> Path:
        self._blobs.copy_to(self._key, self._folder)
        for path in self._folder.iterdir():
            if _is_damaged(path):
                _log.warning("%s/%s is damaged, so training starts again", self._key, path.name)
                path.unlink()
        self._stored = self._finished_files()
        self._thread.start()
        return self._folder

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _finished_files(self) -> set[tuple[Path, int]]:
        """One that is still being written has a name that starts with a dot."""
        return {(path, path.stat().st_mtime_ns) for path in self._folder.glob("[!.]*")}

    def _mirror(self) -> None:
        while not self._ended.wait(_LOOK_SECONDS):
            before, self._stored = self._stored, self._finished_files()
            for path, _ in self._stored - before:
                try:
                    self._blobs.replace_file(self._key, path)
                except (OSError, UnavailableError) as error:
                    _log.warning("%s was not stored: %s", self._key, error)


def _is_damaged(path: Path) -> bool:
    """torch.save writes a zip, whose checksums torch.load does not read."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is not None
    except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError):
        return True
