"""Room beside SQLite's file that is given up when the disk is full, so that deleting still works.

The service itself stops short of a full disk, but another program may take the last byte.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from store.errors import is_disk_full

_Result = TypeVar("_Result")
_BYTES, _STEP_BYTES = 4 << 20, 256 << 10


class Reserve:
    def __init__(self, database_file: Path | None) -> None:
        self._path = database_file and database_file.with_name(f"{database_file.name}-reserve")

    def refill(self) -> None:
        """Only where that leaves as much again free."""
        if self._path is None:
            return
        with suppress(OSError), self._path.open("ab") as file:
            lacking = _BYTES - file.tell()
            if lacking > 0 and shutil.disk_usage(self._path).free > lacking + _BYTES:
                file.write(os.urandom(lacking))  # A file system may compress zeros away.

    def drawing_on(self, write: Callable[[], _Result]) -> _Result:
        """Repeat a transaction that finds the disk full, with a little more room each time."""
        while True:
            try:
                return write()
            except Exception as error:
                if not (is_disk_full(error) and self._give_up_a_step()):
                    raise

    def _give_up_a_step(self) -> bool:
        with suppress(OSError):
            if self._path and (size := self._path.stat().st_size):
                os.truncate(self._path, max(size - _STEP_BYTES, 0))
                return True
        return False
