"""What our two OpenAI-style servers share: the shape of an error, and who may call."""

import hmac
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from .loopback import ONLY_AS_LOCALHOST, names_this_machine

_KINDS = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}


def error_body(status: int, message: str) -> dict[str, Any]:
    kind = _KINDS.get(status, "invalid_request_error" if status < 500 else "server_error")
    return {"error": {"message": message, "type": kind, "param": None, "code": None}}


def error_response(status: int, message: str) -> web.Response:
    return web.json_response(error_body(status, message), status=status)


def guard(key: str | None, variable: str) -> Middleware:
    """Without a key, any web page could use a server on loopback, so browsers are refused."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if key and request.path != "/health":
            given = request.headers.get("authorization", "").encode(errors="replace")
            if not hmac.compare_digest(given, f"Bearer {key}".encode()):
                return error_response(401, "The key is missing or wrong.")
        elif "origin" in request.headers:
            return error_response(
                403, f"Without {variable}, this server takes no calls from web pages."
            )
        elif not key and not names_this_machine(request.headers.get("host")):
            return error_response(403, f"Without {variable}, {ONLY_AS_LOCALHOST}")
        try:
            return await handler(request)
        except web.HTTPException as error:
            return error_response(error.status, error.text or error.reason)

    return check


def admit_web_pages(app: web.Application) -> None:
    """For a server with a key, which a page has only if its user gave it one."""

    @web.middleware
    async def preflight(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method != "OPTIONS":
            return await handler(request)
        allowed = {"access-control-allow-methods": "GET, POST"}
        allowed["access-control-allow-headers"] = "authorization, *"
        return web.Response(status=204, headers=allowed)

    async def allow_origin(request: web.Request, response: web.StreamResponse) -> None:
        response.headers["access-control-allow-origin"] = "*"

    app.middlewares.insert(0, preflight)
    app.on_response_prepare.append(allow_origin)
