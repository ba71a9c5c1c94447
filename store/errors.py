"""Refusals by the store. Each has a stable code, and a text that names the cause."""

import errno
import re

# NumPy, SQLite, PostgreSQL and safetensors each say so in words of their own, with no errno.
_FULL_DISK = re.compile(
    r"No space left on device|Disk quota exceeded|disk is full"
    r"|Not enough free space|\d+ requested and \d+ written"
)


class StoreError(Exception):
    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code


class NotFoundError(StoreError, LookupError):
    """Nothing, or no single thing, answers to what was asked for."""


class ConflictError(StoreError):
    """The thing exists, but its state does not allow this."""


class FormatError(StoreError):
    """A file cannot be read, or an array does not fit the format that was asked for."""


class TooLargeError(StoreError):
    """A limit in the settings was passed."""


class QueueFullError(StoreError):
    """Too many jobs are waiting."""


class UnavailableError(StoreError):
    """The storage does not answer, which may pass."""


class DamagedError(StoreError):
    """What was stored is missing or has changed."""


class RevokedError(StoreError):
    """The request's key no longer exists."""


def is_disk_full(error: BaseException) -> bool:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return True
    return bool(_FULL_DISK.search(str(error)))


def is_database_damaged(error: BaseException) -> bool:
    name: str = getattr(getattr(error, "orig", error), "sqlite_errorname", "")
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
