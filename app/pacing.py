"""Lets the probes pass a burst of other requests."""

import asyncio

from starlette.types import ASGIApp, Receive, Scope, Send

_PROBES = ("/healthz", "/readyz", "/metrics")


class PaceRequests:
    """Starts one request in each turn of the event loop.

    Otherwise hundreds that arrive together are all routed before the loop reads the next.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._turn = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"] not in _PROBES:
            async with self._turn:
                await asyncio.sleep(0)
        await self._app(scope, receive, send)
