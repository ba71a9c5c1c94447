"""Microsoft's compound files, which hold Xradia's and Olympus's streams."""

from typing import Any

import numpy as np
import olefile

from store.formats.base import Values
from store.formats.source import Source


class Streams:
    def __init__(self, source: Source) -> None:
        try:
            self._file = source.cleanup.enter_context(olefile.OleFileIO(source.open()))
        except (OSError, ValueError, IndexError):
            raise ValueError("it is cut short or damaged. Copy it again") from None
        # olefile goes on with whatever sectors there are.
        links = np.array(self._file.fat)
        beyond = (links >= self._file.nb_sect) & (links <= olefile.MAXREGSECT)
        if beyond.any() or source.path.stat().st_size % self._file.sectorsize:
            raise ValueError("it is cut short. Copy it again")

    def __contains__(self, path: str) -> bool:
        return bool(self._file.exists(path))

    def values(self, path: str, dtype: Any) -> Values:
        if path not in self:
            return np.zeros(0, dtype)
        if len(data := self._file.openstream(path).read()) != self._file.get_size(path):
            raise ValueError(f"it is cut short or damaged in {path}. Copy it again")
        return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)

    def first(self, path: str, dtype: str = "<u4") -> Any:
        """0 if it is absent."""
        return next(iter(self.values(path, dtype).tolist()), 0)
