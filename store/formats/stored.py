"""One array of an upload, or a part of one, as jobs and downloads see it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from store.errors import NotFoundError
from store.formats import packing
from store.formats.acquisition import Channel, Scan
from store.formats.base import Spacing, Values
from store.formats.geometry import Geometry, SignalAxis
from store.formats.packing import Record
from store.formats.selection import select_array, size
from store.formats.tables.roles import Roles, find_roles

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_DENSIFIED = 1 << 25
FILLED = "filled:"
"""Before a `select`, it gives padding the lowest measured value in place of NaN."""


class StoredArray:
    def __init__(
        self, folder: Path, records: Sequence[Record], select: str | None, label: str
    ) -> None:
        self._folder = folder
        self._records = records
        self._filled = (select or "").startswith(FILLED)
        chosen = select_array(records, select and select.removeprefix(FILLED), label)
        self._record, self._member = chosen.record, chosen.member
        packing.require_known_version(self._record)
        skipped = self._member is not None
        ndim = len(self._record["shape"]) - skipped
        self._axes: str = self._record["axes"][skipped:]
        self._spacings: list[Spacing | None] = self._record.get("spacings", [])[skipped:]
        self._columns: list[str] = self._record.get("columns", [])
        self._is_table = bool(self._columns) and ndim > 1
        self._column = chosen.column if self._is_table else None
        self.channels: list[Channel] = self._record.get("channels", [])
        members: list[str] = self._record.get("members", [])
        self.members = members if self._member is None else [members[self._member]]
        """The names of the files in a zip that it is made of."""
        self.scan: Scan = {} if skipped else self._record.get("scan", {})
        self.padded: bool = "padded" in self._record and not self._filled
        self._several = chosen.columns
        is_chosen = chosen.column is not None or bool(chosen.columns)
        self.no_signal: str = "" if is_chosen else self._record.get("no_signal", "")

    @property
    def values(self) -> Values:
        """Mapped rather than read."""
        if self._several is not None:
            return self._whole.T[self._signal_columns]
        return self._whole if self._column is None else self._whole[..., self._column]

    @property
    def geometry(self) -> Geometry:
        if self._several is not None:
            axis = self._axis_column(self._roles.axis) if self._roles else self._signal_axis()
            axis = axis and replace(axis, index=1)
            names = [self._columns[column] for column in self._signal_columns]
            return Geometry("CX", (), axis, (), names if any(names) else ())
        if self._column is None:
            whole = Geometry(self._axes, self._spacings, self._signal_axis(), self._columns)
            return whole.with_channels(self.channels)
        is_lone = self._whole.ndim == 2
        heading = [self._columns[self._column]] if is_lone else []
        return Geometry("" if is_lone else "IX", self._spacings[:-1], self._signal_axis(), heading)

    def sparse(self) -> "csr_array | None":
        return packing.sparse(self._folder, self._record) if "sparse" in self._record else None

    def signal(self) -> tuple[Values, Geometry] | None:
        """The signal's column, of a table that has an axis."""
        is_whole_table = self._is_table and self._column is None and self._whole.ndim == 2
        if is_whole_table and self._several is None and (roles := self._roles):
            axis = self._axis_column(roles.axis)
            return self._whole[:, roles.signal], Geometry("X", signal_axis=axis)
        return None

    @property
    def _signal_columns(self) -> list[int]:
        if self._several:
            return list(self._several)
        axis = self._roles.axis if self._roles else None
        return [column for column in range(len(self._columns)) if column != axis]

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
        values = values if self._member is None else np.asarray(values[self._member])
        if self._filled and "padded" in record:
            return np.where(np.isnan(values), np.fmin.reduce(values, axis=None), values)
        return values

    def _signal_axis(self) -> SignalAxis | None:
        if self._column is not None and self._roles and self._column != self._roles.axis:
            return self._axis_column(self._roles.axis)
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

    @cached_property
    def _roles(self) -> Roles | None:
        """Those of a table, or of a stack of tables that share their axis."""
        if self._axes:  # The file says that every column is a channel.
            return None
        tables = self._whole.reshape(-1, *self._whole.shape[-2:])
        if (roles := find_roles(tables[0], self._columns)) is None:
            return None
        first, *others = tables[..., roles.axis]
        return roles if all(np.array_equal(o, first, equal_nan=True) for o in others) else None

    def _axis_column(self, column: int) -> SignalAxis:
        index = self._whole.ndim - 2
        return SignalAxis(index, self._whole[(0,) * index][:, column], self._columns[column])


def _heading(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name
