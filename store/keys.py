"""Named API keys. They are long and random, so a plain hash protects them."""

import hashlib
import hmac
import secrets
from typing import NamedTuple

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from store.database import Database, find
from store.errors import ConflictError, NotFoundError, RevokedError
from store.tables import ApiKey, Job


class Caller(NamedTuple):
    """A name alone would not do: it may be given to a new key."""

    name: str
    key_hash: str


def hashed(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def idempotency_scope(key_name: str) -> str:
    """Two instruments with keys of their own may both count their runs from 1."""
    return f"{key_name}:"


def require_unrevoked(caller: Caller, session: Session) -> None:
    if _hash_of(session, caller.name) != caller.key_hash:
        raise RevokedError(
            "unauthorized", "The API key was deleted during this request. Nothing was stored."
        )


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str) -> tuple[ApiKey, str]:
        """The record, and the key, which cannot be had again."""
        key, scope = secrets.token_hex(24), idempotency_scope(name)
        record = ApiKey(name=name, key_hash=hashed(key))
        inherited = func.substr(Job.idempotency_key, 1, len(scope)) == scope
        with self._database.serial() as session:
            if session.get(ApiKey, name):
                raise ConflictError(
                    "name_taken", f"name: there is a key {name!r} already. Delete it first."
                )
            session.add(record)
            session.execute(update(Job).where(inherited).values(idempotency_key=None))
        return record, key

    def page(self, after: str, limit: int) -> tuple[list[ApiKey], str]:
        return self._database.page(ApiKey, ApiKey.name, after, limit)

    def revoke(self, name: str) -> None:
        with self._database.serial() as session:
            if (record := find(session, ApiKey, name)) is None:
                raise NotFoundError("unknown_key", f"there is no key {name!r}.")
            session.delete(record)

    def all(self) -> list[Caller]:
        with self._database.transaction() as session:
            return [Caller(*row) for row in session.execute(select(ApiKey.name, ApiKey.key_hash))]

    def caller(self, key: str) -> Caller | None:
        offered = hashed(key)
        matches = [known for known in self.all() if hmac.compare_digest(known.key_hash, offered)]
        return matches[0] if matches else None


def _hash_of(session: Session, name: str) -> str | None:
    return session.scalar(select(ApiKey.key_hash).where(ApiKey.name == name))
