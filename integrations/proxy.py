"""TTSP behind OpenAI's chat routes, for any front end or harness that can call a model."""

import asyncio
import json
import logging
import secrets
import time
from collections.abc import Callable
from typing import Any

import msgspec
from aiohttp import web

from ..method.errors import EndpointError, TTSPError
from ..method.settings import Settings
from ..serving.openai_server import admit_web_pages, error_body, error_response, guard
from .completions import MODELS, ChatRequest, Completion, complete

LARGEST_BODY = 48 * 2**20
UPLOAD_SECONDS = 120
MOST_RUNNING, MOST_WAITING = 8, 24
KEEP_ALIVE_SECONDS = 10.0


class Proxy:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._open = settings, 0
        self._running = asyncio.Semaphore(MOST_RUNNING)

    async def models(self, request: web.Request) -> web.Response:
        listed = [
            {"id": name, "object": "model", "created": 0, "owned_by": "ttsp"} for name in MODELS
        ]
        return web.json_response({"object": "list", "data": listed})

    async def chat(self, request: web.Request) -> web.StreamResponse:
        """Both limits are checked before the body is read."""
        if (request.content_length or 0) > LARGEST_BODY:
            return error_response(413, f"The request is over the limit of {LARGEST_BODY >> 20} MB.")
        if self._open >= MOST_RUNNING + MOST_WAITING:
            busy = error_response(
                429, f"{MOST_WAITING} questions are waiting already, which is the limit."
            )
            busy.headers["Retry-After"] = "30"
            return busy
        self._open += 1
        try:
            return await self._answer(request)
        finally:
            self._open -= 1

    async def _answer(self, request: web.Request) -> web.StreamResponse:
        try:
            body = await asyncio.wait_for(request.read(), UPLOAD_SECONDS)
            asked = msgspec.json.decode(body, type=ChatRequest)
        except TimeoutError:
            return error_response(408, f"The request took over {UPLOAD_SECONDS} s to arrive.")
        except (ValueError, RecursionError) as error:
            return error_response(400, f"The body is no chat completion request: {error}")
        if asked.model not in MODELS:
            return error_response(
                404, f"There is no model {asked.model[:80]}. Use {' or '.join(MODELS)}."
            )
        work = asyncio.create_task(self._in_turn(asked))
        try:
            # Until a stream has begun, a refusal can still have its own status.
            await asyncio.wait([work], timeout=KEEP_ALIVE_SECONDS if asked.stream else None)
            if work.done() and (failure := work.exception()):
                return error_response(*_explained(failure))
            if asked.stream:
                return await _stream(request, asked, work)
            done = work.result()
            choice = {"message": done.message, "finish_reason": done.finish_reason}
            reply = _envelope(asked, "chat.completion") | {"choices": [{"index": 0, **choice}]}
            return web.json_response(reply | {"usage": done.usage})
        finally:
            work.cancel()  # aiohttp cancels this handler when its client leaves.

    async def _in_turn(self, asked: ChatRequest) -> Completion:
        async with self._running:
            return await complete(asked, self._settings)


async def _stream(
    request: web.Request, asked: ChatRequest, work: asyncio.Task[Completion]
) -> web.StreamResponse:
    stream = web.StreamResponse(
        headers={"content-type": "text/event-stream", "x-accel-buffering": "no"}
    )
    envelope = _envelope(asked, "chat.completion.chunk")

    async def send(data: dict[str, Any]) -> None:
        await stream.write(f"data: {json.dumps(data)}\n\n".encode())

    async def send_delta(finish_reason: str | None = None, **delta: object) -> None:
        await send(
            envelope | {"choices": [{"index": 0, "delta": delta, "finish_reason": finish_reason}]}
        )

    await stream.prepare(request)
    await send_delta(role="assistant", content="")
    while not (await asyncio.wait([work], timeout=KEEP_ALIVE_SECONDS))[0]:
        await send_delta(content="")  # A comment would not reach a client's own timer.
    if failure := work.exception():
        await send(error_body(*_explained(failure)))
    else:
        message = work.result().message
        await send_delta(**{name: message[name] for name in message if name != "role"})
        await send_delta(work.result().finish_reason)
        if (asked.stream_options or {}).get("include_usage"):
            await send(envelope | {"choices": [], "usage": work.result().usage})
    await stream.write(b"data: [DONE]\n\n")
    return stream


def _envelope(asked: ChatRequest, kind: str) -> dict[str, Any]:
    name = f"chatcmpl-{secrets.token_hex(12)}"
    return {"id": name, "object": kind, "created": int(time.time()), "model": asked.model}


def _explained(failure: BaseException) -> tuple[int, str]:
    if isinstance(failure, TTSPError):
        return 502 if isinstance(failure, EndpointError) else 400, str(failure)
    logging.getLogger(__name__).error("A request failed.", exc_info=failure)
    return 500, "TTSP failed on this request. Its log has the cause."


async def serve_proxy(
    settings: Settings, host: str, port: int, key: str | None, on_ready: Callable[[], object]
) -> None:
    proxy = Proxy(settings)
    app = web.Application(client_max_size=LARGEST_BODY, middlewares=[guard(key, "TTSP_PROXY_KEY")])
    if key:
        admit_web_pages(app)
    app.add_routes(
        [web.get("/v1/models", proxy.models), web.post("/v1/chat/completions", proxy.chat)]
    )
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise EndpointError(f"Cannot listen on {host}:{port}: {error.strerror}.") from None
        on_ready()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()
