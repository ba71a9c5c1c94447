"""Decoded files as the source of a request's arrays, wherever they are kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from store.formats.base import Values
from store.formats.geometry import SignalAxis
from store.formats.packing import Record
from store.formats.selection import name_and_unit, select_array
from store.formats.stored import StoredArray
from store.formats.tables.roles import is_even

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FILES_NAMED = 5
"""For each code. A training may have thousands of files with the same warning."""


class DecodedFile(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def name(self) -> str: ...
    @property
    def format(self) -> str: ...
    @property
    def arrays(self) -> list[Record]: ...


class DecodedFiles(ABC):
    @abstractmethod
    def get(self, file_id: str) -> DecodedFile:
        """Raises NotFoundError."""

    @abstractmethod
    def folder(self, file_id: str) -> Path:
        """Where its arrays are packed."""

    def array(self, file_id: str, select: str | None) -> StoredArray:
        file = self.get(file_id)
        return StoredArray(self.folder(file_id), file.arrays, select, repr(file.name or file.id))

    def open(self, file: str, select: str | None) -> tuple[Values, str | None]:
        """One array of a file, mapped rather than read, and its axis names if it has any."""
        array = self.array(file, select)
        geometry = array.geometry
        return _where_placed(array.values, geometry.signal_axis), geometry.axes or None

    def sparse(self, file: str, select: str | None) -> "csr_array | None":
        """The matrix, or None if the array is dense."""
        return self.array(file, select).sparse()

    def rois(self, file: str, select: str | None) -> list[tuple[str, Values]] | None:
        """The name and the table of each ImageJ ROI. None for any other kind of file."""
        if (found := self.get(file)).format != "roi":
            return None
        folder, records = self.folder(file), found.arrays
        if select:
            records = [select_array(records, select, repr(found.name or file)).record]
        return [
            (one["name"], np.array(StoredArray(folder, [one], None, "").values)) for one in records
        ]

    def steps(self, file: str, select: str | None) -> list[tuple[float, str] | None]:
        spacings = self.array(file, select).geometry.spacings
        return [(one["step"], one["unit"]) if one else None for one in spacings]

    def positions(self, file: str, select: str | None) -> tuple[Values, str] | None:
        stored = self.array(file, select)
        if (
            axis := (found[1] if (found := stored.signal()) else stored.geometry).signal_axis
        ) is None:
            return None
        name, unit = name_and_unit(axis.heading)
        return axis.without_gaps(), unit or name

    def stated(self, file: str, select: str | None) -> dict[str, Any]:
        stored = self.array(file, select)
        axis = found[1].signal_axis if (found := stored.signal()) else None
        heading = axis.heading if axis else next(iter(stored.geometry.columns), "")
        names = {"name": self.get(file).name, "members": stored.members}
        lone = stored.geometry.columns if len(stored.geometry.columns) == 1 else ()
        names["channel_names"] = list(stored.geometry.channel_names or lone)
        return {"channels": stored.channels, "scan": stored.scan, "heading": heading} | names

    def signal(self, file: str, select: str | None) -> Values | None:
        """The signal's column, of a table that has an axis. Otherwise None."""
        found = self.array(file, select).signal()
        return _where_placed(found[0], found[1].signal_axis) if found else None


def _where_placed(values: Values, axis: SignalAxis | None) -> Values:
    """A sample with a blank position counts as not measured, unless even steps place it."""
    if axis is None or np.isfinite(axis.positions).all() or is_even(axis.positions):
        return values
    placed = np.isfinite(axis.positions).reshape(-1, *[1] * (values.ndim - axis.index - 1))
    return np.where(placed, values, np.nan)


def named_warnings(files: Iterable[tuple[str, list[dict[str, str]]]]) -> list[dict[str, str]]:
    """The warnings of those files, each after its file's name."""
    found = [(one["code"], f"{name}: {one['message']}") for name, ones in files for one in ones]
    kept = []
    for code, group in groupby(sorted(found, key=lambda one: one[0]), lambda one: one[0]):
        messages = [message for _, message in group]
        if (others := len(messages) - _FILES_NAMED) > 1:
            messages[_FILES_NAMED:] = [f"{others} more files have this warning."]
        kept += [{"code": code, "message": message} for message in messages]
    return kept
