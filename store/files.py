"""Uploaded files. Each is decoded once, so workers read only plain arrays."""

from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.blob_transactions import BlobTransactions
from store.database import find
from store.errors import NotFoundError
from store.formats.decoded import DecodedFiles
from store.formats.isolation import Decoder
from store.formats.packing import printable
from store.formats.source import Limits
from store.tables import File, new_id

UPLOAD_NAME = "original"


class Files(DecodedFiles):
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

    def folder(self, file_id: str) -> Path:
        return self._transactions.blobs.folder(_key(file_id))


def _existing(session: Session, file_id: str) -> File:
    if file := find(session, File, file_id):
        return file
    raise NotFoundError(
        "unknown_file",
        f"there is no file {file_id!r}. Upload it, and use the id that it gets.",
    )


def _key(file_id: str) -> str:
    return f"files/{file_id}"
