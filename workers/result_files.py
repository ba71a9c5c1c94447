"""Large results are filled in their own files, and kept out of the worker's memory."""

import math
import mmap
import os
import time
from pathlib import Path

from numpy.lib.format import open_memmap
from numpy.typing import DTypeLike

from models.common.shapes import Shape, Values
from models.pipeline.results import InMemory

_MAPPED_VALUES = 1 << 22
# Slices that interleave touch every page, so letting go after each would be slow.
_RELEASE_SECONDS = 2.0


class ResultFiles(InMemory):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._mappings: dict[str, mmap.mmap] = {}
        self._released_at = time.monotonic()

    def allocate(self, name: str, shape: Shape, dtype: DTypeLike) -> Values:
        if math.prod(shape) < _MAPPED_VALUES:
            return super().allocate(name, shape, dtype)
        (path := self._folder / f"{name}.npy").unlink(missing_ok=True)
        values: Values = open_memmap(path, "w+", dtype, shape)
        # A full disk must be an error now. Under a mapping it would kill the process.
        if hasattr(os, "posix_fallocate"):
            with path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
        if isinstance(mapping := values.base, mmap.mmap):
            self._mappings[name] = mapping
        return values

    def release(self) -> None:
        """Leave what is written to the file cache. A shared mapping loses nothing by it."""
        if time.monotonic() - self._released_at >= _RELEASE_SECONDS:
            for mapping in self._mappings.values():
                mapping.madvise(mmap.MADV_DONTNEED)
            self._released_at = time.monotonic()
