"""Gets a refusal through to a client that has not finished sending its body.

Closing at once would reset the connection and lose the reply. Keeping it open is no better: a
client that said `Expect: 100-continue` never sends the body, and its next request would be taken
for it. So the reply says `Connection: close`, and what still arrives is dropped for a while.
"""

import asyncio
from contextlib import suppress

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SILENCE_SECONDS, _LONGEST_SECONDS = 2, 60


class DropUnreadBody:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _may_be_cut_off(Headers(scope=scope)):
            return await self._app(scope, receive, send)
        unread = True

        async def noting() -> Message:
            nonlocal unread
            message = await receive()
            unread = unread and message.get("more_body", False)
            return message

        async def lingering(message: Message) -> None:
            if unread and message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Connection"] = "close"
            elif unread and not message.get("more_body"):
                await send({**message, "more_body": True})
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LONGEST_SECONDS):
                        while unread:
                            await asyncio.wait_for(noting(), _SILENCE_SECONDS)
                message = {"type": "http.response.body"}
            await send(message)

        return await self._app(scope, noting, lingering)


def _may_be_cut_off(headers: Headers) -> bool:
    """On a connection that stays open, the server itself drops a body that does come."""
    has_body = "transfer-encoding" in headers or headers.get("content-length", "0") != "0"
    stays_open = "close" not in headers.get("connection", "").lower()
    return has_body and ("expect" in headers or not stays_open)
