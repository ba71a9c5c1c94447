"""A log line for each request that changes something or is refused its key."""

import logging

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_log = logging.getLogger(__name__)


class LogRequests:
    """It never has the query, nor the path of a refused request: either may hold a key."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                _note(scope, message["status"])
            await send(message)

        await self._app(scope, receive, noting)


def _note(scope: Scope, status: int) -> None:
    if scope["method"] in ("GET", "HEAD") and status not in (401, 403):
        return
    about = {"method": scope["method"], "status": status}
    if status < 400:
        about["path"] = scope["path"]
    if caller := scope.get("state", {}).get("caller"):
        about["key_name"] = caller.name
    _log.info("Request", extra=about)
