"""The API keys, checked before any of a request's body is read."""

import hmac
from urllib.parse import urlsplit

from sqlalchemy.exc import SQLAlchemyError
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.problems import answer, problem
from store.keys import Keys, cookie_for, hashed

COOKIE = "bpinn_session"
MAIN_KEY = "(main)"
"""The name of BPINN_API_KEY, which no named key can have."""
OPEN_PATHS = {"/", "/signin", "/signout", "/healthz", "/readyz", "/metrics"}
_PAGE_FILES = "/static/"
"""Open too: the sign-in page needs them, and they hold nobody's data."""


class Gate:
    """Tells whose a secret is. Hashes are compared in constant time, so its length is safe too."""

    def __init__(self, main_key: str, named: Keys) -> None:
        self._key_hash = hashed(main_key)
        self._cookie_hash = hashed(cookie_for(main_key))
        self._named = named

    async def name_of_key(self, key: str) -> str | None:
        if hmac.compare_digest(hashed(key), self._key_hash):
            return MAIN_KEY
        return await run_in_threadpool(self._named.name_of_key, key) if key else None

    async def name_of_browser(self, request: HTTPConnection) -> str | None:
        cookie = request.cookies.get(COOKIE, "")
        if hmac.compare_digest(hashed(cookie), self._cookie_hash):
            return MAIN_KEY
        return await run_in_threadpool(self._named.name_of_cookie, cookie) if cookie else None


class RequireKey:
    def __init__(self, app: ASGIApp, gate: Gate) -> None:
        self._app = app
        self._gate = gate

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal: Response | None = None
        if scope["type"] == "http" and not _is_open(scope["path"]):
            request = HTTPConnection(scope)
            try:
                refusal = await self._refusal(request)
            except SQLAlchemyError as error:
                refusal = answer(request, error)
        await (refusal or self._app)(scope, receive, send)

    async def _refusal(self, request: HTTPConnection) -> Response | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = [request.headers.get("x-api-key", ""), token * (scheme.lower() == "bearer")]
        for key in offered:
            if name := await self._gate.name_of_key(key.strip()):
                request.state.key_name = name
                return None
        if name := await self._gate.name_of_browser(request):
            request.state.key_name = name
            return cross_site_refusal(request)
        return problem(
            401,
            "unauthorized",
            'The API key is missing or wrong. Send it as "X-API-Key: KEY" or '
            '"Authorization: Bearer KEY". In a browser, sign in at / first.',
            {"WWW-Authenticate": "Bearer"},
        )


def _is_open(path: str) -> bool:
    return path in OPEN_PATHS or path.startswith(_PAGE_FILES)


def cross_site_refusal(request: HTTPConnection) -> Response | None:
    """SameSite is not enough: to a browser, another port of this host is the same site."""
    headers = request.headers
    if (
        request.scope["method"] in ("GET", "HEAD")
        # This one also holds behind a proxy that changes Host.
        or headers.get("sec-fetch-site") == "same-origin"
        or _host_of(headers.get("origin", "")) == headers.get("host")
    ):
        return None
    return problem(
        403, "cross_site", "A browser's sign-in counts only on this service's own pages."
    )


def _host_of(origin: str) -> str | bool:
    try:
        return urlsplit(origin).netloc or False
    except ValueError:
        return False
