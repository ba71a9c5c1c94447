"""The size and CRC-32 of each stored file. They find accidents, as those of zip and S3 do."""

import time
import zlib
from pathlib import Path

_CHUNK_BYTES = 1 << 20
_TRUSTED_SECONDS = 600
_MOST_REMEMBERED = 10_000

Checksum = dict[str, int]
"""Holds "bytes" and "crc32"."""
Checksums = dict[str, Checksum]
"""Of a folder's files, by name."""


def checksum_of(path: Path) -> Checksum:
    size = crc = 0
    with path.open("rb", buffering=0) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size, crc = size + len(chunk), zlib.crc32(chunk, crc)
    return {"bytes": size, "crc32": crc}


def checksums_in(folder: Path) -> Checksums:
    return {path.name: checksum_of(path) for path in sorted(folder.iterdir())}


def fault_of(path: Path, expected: Checksum | None) -> str:
    """What is wrong with the file, to follow its name. Empty if nothing is."""
    try:
        size = path.stat().st_size
        if expected and size != expected["bytes"]:
            return f"has {size:,} bytes in place of {expected['bytes']:,}"
        if expected and checksum_of(path) != expected:
            return "does not match its checksum"
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    return ""


class Verifier:
    """Reads a file again only if it has changed, or was last read a while ago."""

    def __init__(self) -> None:
        self._sound: dict[Path, tuple[object, float]] = {}

    def fault_of(self, path: Path, expected: Checksum) -> str:
        state = _state(path, expected)
        known, read_at = self._sound.get(path, (None, 0.0))
        if state and state == known and time.monotonic() - read_at < _TRUSTED_SECONDS:
            return ""
        if not (fault := fault_of(path, expected)):
            self._remember(path, state)
        return fault

    def trust(self, path: Path, checksum: Checksum) -> None:
        """For a file whose checksum was just taken."""
        self._remember(path, _state(path, checksum))

    def _remember(self, path: Path, state: object) -> None:
        if len(self._sound) >= _MOST_REMEMBERED:
            self._sound.clear()
        self._sound[path] = (state, time.monotonic())


def _state(path: Path, checksum: Checksum) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns, checksum["crc32"]
