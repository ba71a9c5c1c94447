"""Named API keys. They are long and random, so a plain hash protects them."""

import hashlib
import hmac
import secrets

from sqlalchemy import select
from sqlalchemy.orm import InstrumentedAttribute

from store.database import Database, find
from store.errors import ConflictError, NotFoundError
from store.tables import ApiKey


def hashed(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def cookie_for(key: str) -> str:
    """What the browser keeps. Cookies reach every port of a host, so it is not the key."""
    return hmac.new(key.encode(), b"browser session", hashlib.sha256).hexdigest()


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str) -> tuple[ApiKey, str]:
        """The record, and the key, which cannot be had again."""
        key = secrets.token_hex(24)
        record = ApiKey(name=name, key_hash=hashed(key), cookie_hash=hashed(cookie_for(key)))
        with self._database.serial() as session:
            if session.get(ApiKey, name):
                raise ConflictError(
                    "name_taken", f"name: there is a key {name!r} already. Delete it first."
                )
            session.add(record)
        return record, key

    def page(self, after: str, limit: int) -> tuple[list[ApiKey], str]:
        return self._database.page(ApiKey, ApiKey.name, after, limit)

    def revoke(self, name: str) -> None:
        with self._database.serial() as session:
            if (record := find(session, ApiKey, name)) is None:
                raise NotFoundError(
                    "unknown_key", f"there is no key {name!r}. GET /v1/keys lists them."
                )
            session.delete(record)

    def name_of_key(self, key: str) -> str | None:
        return self._name(ApiKey.key_hash, key)

    def name_of_cookie(self, cookie: str) -> str | None:
        return self._name(ApiKey.cookie_hash, cookie)

    def _name(self, column: InstrumentedAttribute[str], secret: str) -> str | None:
        with self._database.transaction() as session:
            known = session.execute(select(ApiKey.name, column)).all()
        offered = hashed(secret)
        matches = [name for name, its_hash in known if hmac.compare_digest(its_hash, offered)]
        return matches[0] if matches else None
