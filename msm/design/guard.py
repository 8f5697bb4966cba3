"""Let through only the requests and sockets of the person who launched the page."""

from __future__ import annotations

import secrets
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Send = Callable[[Message], Awaitable[None]]

LOOPBACK = "127.0.0.1"
_REFUSAL = b"Open the whole address that `msm design` printed.\n"
# The page loads nothing from elsewhere, is never framed, and tells no other site its address.
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
_HEADERS = [(b"content-security-policy", _POLICY), (b"referrer-policy", b"same-origin")]


class Guard:
    """ASGI middleware that checks the token, the Host and the Origin.

    The token is the first part of every path. A cookie would not do, as browsers send it to every
    other port of the same host.
    """

    def __init__(self, app: Callable[..., Awaitable[None]], port: int, token: str) -> None:
        self.app = app
        self._token = token.encode()
        suffix = "" if port == 80 else f":{port}"
        self._hosts = [f"{name}{suffix}".encode() for name in (LOOPBACK, "localhost")]

    async def __call__(self, scope: Message, receive: Any, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), *_HEADERS]}
            await send(message)

        if scope["type"] == "lifespan" or self._allows(scope):
            await self.app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            headers = [(b"content-type", b"text/plain")]
            await send({"type": "http.response.start", "status": 403, "headers": headers})
            await send({"type": "http.response.body", "body": _REFUSAL})

    def _allows(self, scope: Message) -> bool:
        hosts = [value for name, value in scope["headers"] if name == b"host"]
        origins = [value for name, value in scope["headers"] if name == b"origin"]
        if len(hosts) != 1 or hosts[0] not in self._hosts:
            return False
        # Browsers give an Origin for every socket, but not when they open a page.
        if (origins or scope["type"] == "websocket") and origins != [b"http://" + hosts[0]]:
            return False
        given = scope["path"].removeprefix("/").partition("/")[0]
        return secrets.compare_digest(given.encode(errors="replace"), self._token)
