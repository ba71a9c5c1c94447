"""The API keys, checked before any of a request's body is read."""

import hmac
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit, urlunsplit

from sqlalchemy.exc import SQLAlchemyError
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.problems import answer, problem
from store.browser_sessions import BrowserSessions
from store.database import precondition
from store.keys import Caller, Keys, hashed, require_unrevoked

COOKIE = "bpinn_session"
MAIN_KEY = "(main)"
"""The name of BPINN_API_KEY, which no named key can have."""
OPEN_PATHS = {"/", "/signin", "/signout", "/healthz", "/readyz", "/metrics"}
_PAGE_FILES = "/static/"
"""Open too: the sign-in page needs them, and they hold nobody's data."""


class Credential(NamedTuple):
    """What let a request in."""

    caller: Caller
    cookie: str = ""


class Gate:
    """Tells whose a secret is. Hashes are compared in constant time, so its length is safe too."""

    def __init__(self, main_key: str, named: Keys, browsers: BrowserSessions) -> None:
        self._main = Caller(MAIN_KEY, hashed(main_key))
        self._named = named
        self._browsers = browsers

    async def caller_of_key(self, key: str) -> Caller | None:
        if hmac.compare_digest(hashed(key), self._main.key_hash):
            return self._main
        return await run_in_threadpool(self._named.caller, key) if key else None

    async def caller_of_browser(self, request: HTTPConnection) -> Caller | None:
        if not (cookie := request.cookies.get(COOKIE)):
            return None
        return await run_in_threadpool(
            lambda: self._browsers.caller(cookie, [self._main, *self._named.all()])
        )

    def ended(self, credentials: set[Credential]) -> set[Credential]:
        """Those whose key has been deleted, or whose browser has signed out. It may block."""
        if credentials <= {Credential(self._main)}:
            return set()
        callers = [self._main, *self._named.all()]
        return {
            one
            for one in credentials
            if one.caller not in callers
            or (one.cookie and not self._browsers.caller(one.cookie, callers))
        }


class RequireKey:
    def __init__(self, app: ASGIApp, gate: Gate) -> None:
        self._app = app
        self._gate = gate

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or _is_open(scope["path"]):
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        try:
            refusal = await self._refusal(request)
        except SQLAlchemyError as error:
            refusal = answer(request, error)
        if refusal:
            return await refusal(scope, receive, send)
        # An upload may take hours, so the key is checked again as its record is written.
        caller: Caller = request.state.caller
        check = None if caller.name == MAIN_KEY else partial(require_unrevoked, caller)
        token = precondition.set(check)
        try:
            return await self._app(scope, receive, send)
        finally:
            precondition.reset(token)

    async def _refusal(self, request: HTTPConnection) -> Response | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = [request.headers.get("x-api-key", ""), token * (scheme.lower() == "bearer")]
        for key in offered:
            if caller := await self._gate.caller_of_key(key.strip()):
                request.state.caller, request.state.credential = caller, Credential(caller)
                return None
        if caller := await self._gate.caller_of_browser(request):
            request.state.caller = caller
            request.state.credential = Credential(caller, request.cookies[COOKIE])
            return cross_site_refusal(request)
        if is_navigation(request):
            target = urlunsplit(("", "", request.url.path, request.url.query, ""))
            return RedirectResponse(f"/?{urlencode({'next': target})}", 303)
        return problem(
            401,
            "unauthorized",
            'The API key is missing or wrong. Send it as "X-API-Key: KEY" or '
            '"Authorization: Bearer KEY". In a browser, sign in at / first.',
        )


def _is_open(path: str) -> bool:
    return path in OPEN_PATHS or path.startswith(_PAGE_FILES)


def is_navigation(request: HTTPConnection) -> bool:
    """Whether a person will look at the answer in a browser's window."""
    return request.scope["method"] == "GET" and "text/html" in request.headers.get("accept", "")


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
