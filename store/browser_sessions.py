"""Signed-in browsers. Cookies reach every port of a host, so a cookie is random and not the key."""

import hashlib
import hmac
import secrets
import time

from sqlalchemy import delete

from store.database import Database
from store.keys import Caller, hashed
from store.tables import BrowserSession

_LIFETIME_SECONDS = 30 * 24 * 3600


class BrowserSessions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(self, caller: Caller) -> str:
        """The cookie."""
        cookie = secrets.token_hex(32)
        expired = BrowserSession.created_at < time.time() - _LIFETIME_SECONDS
        with self._database.transaction() as session:
            session.execute(delete(BrowserSession).where(expired))
            session.add(
                BrowserSession(
                    cookie_hash=hashed(cookie), key_name=caller.name, proof=_proof(cookie, caller)
                )
            )
        return cookie

    def caller(self, cookie: str, candidates: list[Caller]) -> Caller | None:
        """The one of these keys that the browser signed in with."""
        found = self._database.find(BrowserSession, hashed(cookie))
        if found and found.created_at >= time.time() - _LIFETIME_SECONDS:
            for caller in candidates:
                if (caller.name, _proof(cookie, caller)) == (found.key_name, found.proof):
                    return caller
        return None

    def end(self, cookie: str) -> None:
        with self._database.transaction() as session:
            session.execute(
                delete(BrowserSession).where(BrowserSession.cookie_hash == hashed(cookie))
            )


def _proof(cookie: str, caller: Caller) -> str:
    """Ties the session to its key. A plain hash would let the database betray a weak main key."""
    return hmac.new(cookie.encode(), caller.key_hash.encode(), hashlib.sha256).hexdigest()
