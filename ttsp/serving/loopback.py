"""Who may call a server that has no key. A web page can point its own host name at loopback."""

import ipaddress
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

GUARD_VARIABLE = "TTSP_LOOPBACK_ONLY"
ONLY_AS_LOCALHOST = "this server answers only to the names localhost and 127.0.0.1."
# How a container on this machine calls it. No outsider can own these names.
_FROM_CONTAINERS = ("host.docker.internal", "host.containers.internal")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def names_this_machine(host_header: str | None) -> bool:
    with suppress(ValueError):
        host = (urlsplit(f"//{host_header or 'localhost'}").hostname or "").rstrip(".")
        return is_loopback(host) or host in _FROM_CONTAINERS or host.endswith(".localhost")
    return False


class LoopbackOnly:
    """The same check as ASGI middleware, for vLLM."""

    def __init__(self, app: Callable[..., Awaitable[None]]) -> None:
        self._app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        host = dict(scope.get("headers", [])).get(b"host", b"").decode("latin-1")
        if scope["type"] != "http" or names_this_machine(host):
            await self._app(scope, receive, send)
            return
        error = {"error": {"message": f"Without TTSP_API_KEY, {ONLY_AS_LOCALHOST}"}}
        headers = [(b"content-type", b"application/json")]
        await send({"type": "http.response.start", "status": 403, "headers": headers})
        await send({"type": "http.response.body", "body": json.dumps(error).encode()})
