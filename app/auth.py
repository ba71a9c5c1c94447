"""The API key, checked before any of a request's body is read."""

import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from app.problems import problem

COOKIE = "bpinn_session"


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def session_token(key: str) -> str:
    """What the browser keeps. Cookies reach every port of a host, so it is not the key."""
    return hmac.new(key.encode(), b"browser session", hashlib.sha256).hexdigest()


def is_signed_in(request: HTTPConnection, key: str) -> bool:
    return same_secret(request.cookies.get(COOKIE, ""), session_token(key))


class RequireKey:
    def __init__(self, app: ASGIApp, key: str) -> None:
        self._app = app
        self._key = key

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        guarded = scope["type"] == "http" and f"{scope['path']}/".startswith("/v1/")
        if guarded and not self._admits(HTTPConnection(scope)):
            refusal = problem(
                401,
                "unauthorized",
                'The API key is missing or wrong. Send it as "X-API-Key: KEY" or '
                '"Authorization: Bearer KEY".',
                {"WWW-Authenticate": "Bearer"},
            )
            await refusal(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _admits(self, request: HTTPConnection) -> bool:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = [request.headers.get("x-api-key", ""), token * (scheme.lower() == "bearer")]
        if any(same_secret(key.strip(), self._key) for key in offered):
            return True
        return is_signed_in(request, self._key) and _from_own_page(request)


def _from_own_page(request: HTTPConnection) -> bool:
    if request.scope["method"] in ("GET", "HEAD"):
        return True
    return urlsplit(request.headers.get("origin", "")).netloc == request.headers.get("host")
