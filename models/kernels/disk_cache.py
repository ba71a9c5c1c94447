"""Keep compiled libraries in the user's cache folder. Any fault there only costs a compilation."""

import hashlib
import logging
import os
import stat
import tempfile
from pathlib import Path

from platformdirs import user_cache_path

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_FAULTS = (OSError, RuntimeError)  # The second is raised for a user with no home folder.


def folder() -> Path:
    return Path(os.environ.get("BPINN_KERNEL_CACHE") or user_cache_path("bpinn")).expanduser()


def read(key: str) -> bytes | None:
    """None unless the entry is whole, since loading a damaged library can crash the process."""
    try:
        with (folder() / key).open("rb") as file:
            # The entry will run as code, so nobody else may have written it.
            status = os.fstat(file.fileno())
            if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                return None
            checksum, library = file.read(_CHECKSUM_BYTES), file.read()
    except _FAULTS:
        return None
    return library if checksum == _checksum(key, library) else None


def write(key: str, library: bytes) -> None:
    """The entry appears by a rename, so other processes see all of it or none."""
    try:
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder()) as scratch:
            draft = Path(scratch, key)
            draft.touch(mode=0o600)
            draft.write_bytes(_checksum(key, library) + library)
            draft.replace(folder() / key)
    except _FAULTS as error:
        _log.info("A kernel was not cached, so the next process compiles it again: %s", error)


def _checksum(key: str, library: bytes) -> bytes:
    return hashlib.sha256(key.encode() + library).digest()
