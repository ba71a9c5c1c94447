"""Uploaded files. Each is decoded once, so workers read only plain arrays."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sqlalchemy import delete

from store.blobs import Blobs
from store.database import Database
from store.errors import NotFoundError
from store.formats import packing
from store.formats.base import Values
from store.formats.isolation import Decoder
from store.formats.selection import Selection, largest, select_array, size
from store.formats.source import Limits
from store.tables import File, Json, new_id

if TYPE_CHECKING:
    from scipy.sparse import csr_array

UPLOAD_NAME = "original"
_MAX_DENSIFIED = 1 << 25


class Files:
    def __init__(self, database: Database, blobs: Blobs, limits: Limits) -> None:
        self._database = database
        self._blobs = blobs
        self.decoder = Decoder(limits)

    def add(self, scratch: Path, name: str) -> File:
        """Decode the upload that lies in `scratch` under UPLOAD_NAME, and keep its arrays."""
        upload = scratch / UPLOAD_NAME
        file = File(id=new_id(), name=name, **self.decoder.decode(upload, name))
        upload.unlink()
        self._blobs.keep(scratch, _key(file.id))
        with self._database.transaction() as session:
            session.add(file)
        return file

    def get(self, file_id: str) -> File:
        if file := self._database.find(File, file_id):
            return file
        raise NotFoundError(
            "unknown_file",
            f"there is no file {file_id!r}. Upload it with POST /v1/files and use the id it gets.",
        )

    def page(self, after: str, limit: int) -> tuple[list[File], str]:
        return self._database.page(File, File.id, after, limit, descending=True)

    def discard(self, file_id: str) -> None:
        """Remove a file that nothing refers to."""
        with self._database.transaction() as session:
            session.execute(delete(File).where(File.id == file_id))
        self._blobs.delete(_key(file_id))

    def open(self, file: str, select: str | None) -> tuple[Values, str | None]:
        """One array of a file, mapped rather than read, and its axis names if it has any."""
        chosen = self._select(file, select)
        record = chosen.record
        if "sparse" in record and size(record) > _MAX_DENSIFIED:
            raise NotFoundError(
                "sparse_too_large",
                f"{record['name']!r} is a sparse matrix of {'x'.join(map(str, record['shape']))}, "
                'too large to use as a dense array. It can be the "matrix" of a matrix operator.',
            )
        values, axes = packing.dense(self._folder(file), record), record["axes"]
        if chosen.member is not None:
            return values[chosen.member], axes[1:] or None
        if chosen.column is not None and values.ndim == 2:
            return values[:, chosen.column], None
        return values, axes or None

    def sparse(self, file: str, select: str | None) -> "csr_array | None":
        """The matrix, or None if the array is dense."""
        record = self._select(file, select).record
        return packing.sparse(self._folder(file), record) if "sparse" in record else None

    def signal(self, file: str, select: str | None) -> Values | None:
        """The second column of a table whose first column rises. Otherwise None."""
        chosen = self._select(file, select)
        if chosen.column is not None or not _may_have_axis(chosen.record):
            return None
        table = packing.dense(self._folder(file), chosen.record)
        return table[:, 1] if _rises(table[:, 0]) else None

    def _select(self, file_id: str, select: str | None) -> Selection:
        file = self.get(file_id)
        return select_array(file.arrays, select, repr(file.name or file.id))

    def _folder(self, file_id: str) -> Path:
        return self._blobs.folder(_key(file_id))


def largest_array(file: File) -> Json:
    return largest(file.arrays)


def _may_have_axis(record: Json) -> bool:
    return "columns" in record and len(record["shape"]) == 2 and not record["axes"]


def _rises(column: Values) -> bool:
    """A gap, or times that were rounded to the same value, do not spoil an axis."""
    steps = np.diff(column[np.isfinite(column)])
    return bool((steps >= 0).all() and np.count_nonzero(steps) * 2 > len(column) - 1)


def _key(file_id: str) -> str:
    return f"files/{file_id}"
