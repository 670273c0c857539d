"""The address of a built-in llama.cpp. It checks the key and chooses each request's slot."""

import hashlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import aiohttp
import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from ...method.errors import EndpointError
from ..client.loop import run_blocking
from ..openai_server import error_response, guard
from .llama_launch import LlamaLaunch
from .process import HOST
from .slots import Slots

LARGEST_BODY = 2**29
Body = dict[str, Any]


class _Choice(msgspec.Struct):
    message: Body


class _Reply(msgspec.Struct):
    choices: list[_Choice]


def prefix_of(body: Body) -> str | None:
    """A name for all that the model reads up to the end of the first message's images."""
    for at, message in enumerate(body["messages"]):
        parts = message["content"] if isinstance(message.get("content"), list) else []
        if images := [n for n, part in enumerate(parts) if part.get("type") == "image_url"]:
            opening = [body.get("tools"), body.get("chat_template_kwargs"), body["messages"][:at]]
            named = msgspec.json.encode([*opening, parts[: images[-1] + 1]])
            return hashlib.sha256(named).hexdigest()
    return None


def mark_of(message: Body) -> str | None:
    """A tool call's numbers, which stay the same however a client writes the call back."""
    calls = [str(call["function"]["arguments"]) for call in message.get("tool_calls") or []]
    calls += str(message.get("content")).split("<tool_call>")[1:]
    return " ".join(re.findall(r"\d+", " ".join(calls))) if calls else None


class Gateway:
    """Make and use it on the shared loop only."""

    def __init__(self, llama: LlamaLaunch, folder: Path, key: str | None) -> None:
        self._view_tokens = llama.plan.view_tokens
        self._slots = Slots(llama.plan.slots, folder, self._act)
        self._engine = aiohttp.ClientSession(
            f"http://{HOST}:{llama.launch.port}",
            # llama.cpp gives each open connection one of its few threads.
            connector=aiohttp.TCPConnector(limit=0, force_close=True),
            headers={"authorization": f"Bearer {llama.key}"},
            timeout=aiohttp.ClientTimeout(),
        )
        app = web.Application(
            client_max_size=LARGEST_BODY, middlewares=[guard(key, "TTSP_API_KEY"), self._explain]
        )
        app.router.add_post("/v1/chat/completions", self._complete)
        app.router.add_get("/v1/models", self._models)
        for path in ("/health", "/metrics"):
            app.router.add_get(path, self._relay)
        self._runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1
        )

    async def open(self, port: int) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, HOST, port).start()

    async def close(self) -> None:
        await self._runner.cleanup()
        await self._engine.close()

    @web.middleware
    async def _explain(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except aiohttp.ClientResponseError as error:
            return web.json_response(text=error.message, status=error.status)
        except aiohttp.ClientError:
            return error_response(503, "llama.cpp has stopped.")

    async def _relay(self, request: web.Request) -> web.Response:
        async with self._engine.get(request.path) as reply:
            return web.Response(body=await reply.read(), status=reply.status)

    async def _models(self, request: web.Request) -> web.Response:
        async with self._engine.get(request.path, raise_for_status=_raise_refusal) as reply:
            models = [m | {"view_tokens": self._view_tokens} for m in (await reply.json())["data"]]
        return web.json_response({"object": "list", "data": models})

    async def _complete(self, request: web.Request) -> web.StreamResponse:
        try:
            body = msgspec.json.decode(await request.read(), type=Body)
            said = [message for message in body["messages"] if message["role"] == "assistant"]
            prefix, last_call = prefix_of(body), mark_of(said[-1]) if said else None
        except (ValueError, LookupError, TypeError, AttributeError):
            return error_response(400, "The body is not a chat completion request.")
        async with (
            self._slots.hold(prefix, last_call) as slot,
            self._engine.post(
                request.path,
                data=io.BytesIO(msgspec.json.encode(body | {"id_slot": slot.id})),
                raise_for_status=_raise_refusal,
            ) as reply,
        ):
            if body.get("stream"):
                return await _stream(reply, request)
            data = await reply.read()
            with suppress(ValueError, LookupError):
                slot.last_call = mark_of(msgspec.json.decode(data, type=_Reply).choices[0].message)
        return web.json_response(body=data)

    async def _act(self, slot: int, action: str, file: str) -> int | None:
        path = f"/slots/{slot}?action={action}"
        async with self._engine.post(path, json={"filename": file}) as reply:
            return int((await reply.json()).get("n_written", 0)) if reply.ok else None


async def _raise_refusal(reply: aiohttp.ClientResponse) -> None:
    if not reply.ok:
        text = await reply.text(errors="replace")
        raise aiohttp.ClientResponseError(reply.request_info, (), status=reply.status, message=text)


async def _stream(reply: aiohttp.ClientResponse, request: web.Request) -> web.StreamResponse:
    stream = web.StreamResponse(headers={"content-type": reply.content_type})
    await stream.prepare(request)
    async for chunk in reply.content.iter_any():
        await stream.write(chunk)
    return stream


@contextmanager
def gateway(llama: LlamaLaunch, folder: Path, port: int, key: str | None) -> Iterator[None]:
    async def start() -> Gateway:
        started = Gateway(llama, folder, key)
        try:
            await started.open(port)
        except OSError as error:
            await started.close()
            raise EndpointError(f"Cannot listen on port {port}: {error.strerror}.") from None
        return started

    opened = run_blocking(start())
    try:
        yield
    finally:
        run_blocking(opened.close())
