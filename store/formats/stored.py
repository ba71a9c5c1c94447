"""One array of an upload, or a part of one, as jobs and downloads see it."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from store.errors import NotFoundError
from store.formats import packing
from store.formats.base import Spacing, Values
from store.formats.geometry import Geometry, SignalAxis
from store.formats.packing import Record
from store.formats.selection import select_array, size

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_DENSIFIED = 1 << 25


class StoredArray:
    def __init__(
        self, folder: Path, records: Sequence[Record], select: str | None, label: str
    ) -> None:
        self._folder = folder
        self._records = records
        chosen = select_array(records, select, label)
        self._record, self._member = chosen.record, chosen.member
        packing.require_known_version(self._record)
        skipped = self._member is not None
        ndim = len(self._record["shape"]) - skipped
        self._axes: str = self._record["axes"][skipped:]
        self._spacings: list[Spacing | None] = self._record.get("spacings", [])[skipped:]
        self._columns: list[str] = self._record.get("columns", [])
        self._is_table = bool(self._columns) and ndim > 1
        self._column = chosen.column if self._is_table else None

    @property
    def values(self) -> Values:
        """Mapped rather than read."""
        return self._whole if self._column is None else self._whole[..., self._column]

    @property
    def geometry(self) -> Geometry:
        if self._column is None:
            return Geometry(self._axes, self._spacings, self._signal_axis(), self._columns)
        is_lone = self._whole.ndim == 2
        heading = [self._columns[self._column]] if is_lone else []
        return Geometry("" if is_lone else "IX", self._spacings[:-1], self._signal_axis(), heading)

    def sparse(self) -> "csr_array | None":
        return packing.sparse(self._folder, self._record) if "sparse" in self._record else None

    def signal(self) -> tuple[Values, Geometry] | None:
        """The second column of a table whose first column is an axis."""
        is_whole_table = self._is_table and self._column is None and self._whole.ndim == 2
        if is_whole_table and (axis := self._first_column()):
            return self._whole[:, 1], Geometry("X", signal_axis=axis)
        return None

    @cached_property
    def _whole(self) -> Values:
        record = self._record
        if "sparse" in record and size(record) > _MAX_DENSIFIED:
            raise NotFoundError(
                "sparse_too_large",
                f"{record['name']!r} is a sparse matrix of {'x'.join(map(str, record['shape']))}, "
                'too large to use as a dense array. It can be the "matrix" of a matrix operator.',
            )
        values = packing.dense(self._folder, record)
        return values if self._member is None else np.asarray(values[self._member])

    def _signal_axis(self) -> SignalAxis | None:
        if self._column and (axis := self._first_column()):
            return axis
        shape = self._whole.shape
        for other in self._records:
            if other["name"] == self._record.get("positions") and tuple(other["shape"]) == shape:
                positions = packing.dense(self._folder, other)
                if positions.dtype.kind != "c" and np.isfinite(positions).any():
                    name = other["name"].rpartition("/")[2]
                    return SignalAxis(0, positions, _heading(name, other.get("unit", "")))
        index = len(shape) - 1 - self._is_table
        if (self._is_table or index == 0) and self._spacings and (even := self._spacings[index]):
            positions = even.get("start", 0.0) + even["step"] * np.arange(shape[index])
            return SignalAxis(index, positions, _heading("x", even["unit"]))
        return None

    def _first_column(self) -> SignalAxis | None:
        """The axis of a table, or the one that all the tables of a stack share."""
        if self._axes:  # The file says that every column is a channel.
            return None
        firsts = np.atleast_2d(self._whole[..., 0])
        shared = all(np.array_equal(first, firsts[0], equal_nan=True) for first in firsts[1:])
        if shared and (_rises(firsts[0]) or _falls(firsts[0])):
            return SignalAxis(self._whole.ndim - 2, firsts[0], self._columns[0])
        return None


def _heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _rises(column: Values) -> bool:
    """A gap, or times that were rounded to the same value, do not spoil an axis."""
    steps = np.diff(column[np.isfinite(column)])
    return bool((steps >= 0).all() and np.count_nonzero(steps) * 2 > len(column) - 1)


def _falls(column: Values) -> bool:
    """Wavenumbers and binding energies are listed from the top."""
    return len(column) > 2 and bool((np.diff(column) < 0).all())
