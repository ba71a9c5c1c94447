"""Uploaded files. Each is decoded once, so workers read only plain arrays."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.blob_transactions import BlobTransactions
from store.database import find
from store.errors import NotFoundError
from store.formats.base import Values
from store.formats.isolation import Decoder
from store.formats.packing import printable
from store.formats.selection import name_and_unit, select_array
from store.formats.source import Limits
from store.formats.stored import StoredArray
from store.tables import File, new_id

if TYPE_CHECKING:
    from scipy.sparse import csr_array

UPLOAD_NAME = "original"


class Files:
    def __init__(self, transactions: BlobTransactions, limits: Limits) -> None:
        self._transactions = transactions
        self._database = transactions.database
        self.decoder = Decoder(limits)

    def add(self, scratch: Path, name: str) -> File:
        """Decode the upload that lies in `scratch` under UPLOAD_NAME, and keep its arrays."""
        upload, name = scratch / UPLOAD_NAME, printable(name)
        file = File(id=new_id(), name=name, **self.decoder.decode(upload, name))
        upload.unlink()
        with self._transactions.storing(scratch, _key(file.id)) as session:
            session.add(file)
        return file

    def get(self, file_id: str) -> File:
        with self._database.transaction() as session:
            return _existing(session, file_id)

    def page(self, after: str, limit: int, search: str = "") -> tuple[list[File], str]:
        words = search.replace("\0", " ").split()
        named = (File.name.icontains(word, autoescape=True) for word in words)
        return self._database.page(File, File.id, after, limit, *named, descending=True)

    def delete(self, file_id: str) -> None:
        with self._transactions.deleting() as (session, keys):
            session.delete(_existing(session, file_id))
            uses.require_unused(session, ("file", file_id))
            keys.append(_key(file_id))

    def forgotten(self, before: float, limit: int) -> list[str]:
        """Files from before that time which nothing refers to, not even a finished job."""
        query = select(File.id).where(File.created_at < before, ~uses.any_use("file", File.id))
        with self._database.transaction() as session:
            return list(session.scalars(query.limit(limit)))

    def array(self, file_id: str, select: str | None) -> StoredArray:
        file = self.get(file_id)
        folder = self._transactions.blobs.folder(_key(file_id))
        return StoredArray(folder, file.arrays, select, repr(file.name or file.id))

    def open(self, file: str, select: str | None) -> tuple[Values, str | None]:
        """One array of a file, mapped rather than read, and its axis names if it has any."""
        array = self.array(file, select)
        return array.values, array.geometry.axes or None

    def sparse(self, file: str, select: str | None) -> "csr_array | None":
        """The matrix, or None if the array is dense."""
        return self.array(file, select).sparse()

    def rois(self, file: str, select: str | None) -> list[tuple[str, Values]] | None:
        """The name and the table of each ImageJ ROI. None for any other kind of file."""
        if (found := self.get(file)).format != "roi":
            return None
        folder, records = self._transactions.blobs.folder(_key(file)), found.arrays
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
        return axis.positions, unit or name

    def stated(self, file: str, select: str | None) -> dict[str, Any]:
        stored = self.array(file, select)
        axis = found[1].signal_axis if (found := stored.signal()) else None
        heading = axis.heading if axis else next(iter(stored.geometry.columns), "")
        return {"channels": stored.channels, "scan": stored.scan, "heading": heading}

    def signal(self, file: str, select: str | None) -> Values | None:
        """The signal's column, of a table that has an axis. Otherwise None."""
        found = self.array(file, select).signal()
        return found[0] if found else None


def _existing(session: Session, file_id: str) -> File:
    if file := find(session, File, file_id):
        return file
    raise NotFoundError(
        "unknown_file",
        f"there is no file {file_id!r}. Upload it with POST /v1/files and use the id it gets.",
    )


def _key(file_id: str) -> str:
    return f"files/{file_id}"
