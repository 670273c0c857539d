"""The address of a built-in llama.cpp. It checks the key and chooses each request's slot."""

import asyncio
import io
import json
import re
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from pathlib import Path

import aiohttp
import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from ...answers.loops import LOOPED, has_an_outcome
from ...concurrency import run_blocking
from ...errors import EndpointError
from ..client import looping
from ..openai_server import error_response, guard
from .kept_views import KEEP_FOR, KeptViews
from .llama_launch import LlamaLaunch
from .process import HOST, notices
from .slots import Slot, Slots
from .watch import Body, Loop, Prefill, Watch, mark_of, names_remote_media, prefix_of

CHAT = "/v1/chat/completions"
LARGEST_BODY = 2**29


class _Choice(msgspec.Struct):
    message: Body


class _Reply(msgspec.Struct):
    choices: list[_Choice]


class Gateway:
    """Make and use it on the shared loop only."""

    def __init__(
        self, llama: LlamaLaunch, folder: Path, views: KeptViews, key: str | None, fetches: bool
    ) -> None:
        self._fetches = fetches
        self._view_tokens = llama.plan.view_tokens
        self._slots = Slots(llama.plan.slots, folder, views, self._act)
        self._watch = Watch(self._slot_states)
        self._readings: dict[int, Prefill] = {}
        self._told_of_saving = False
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
        app.router.add_get("/v1/reading", self._reading)
        for path in ("/health", "/metrics"):
            app.router.add_get(path, self._relay)
        app.router.add_post(f"{CHAT}/input_tokens", self._count)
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

    async def _reading(self, request: web.Request) -> web.Response:
        """How far the first views that are being read have come."""
        return web.json_response([reading.report() for reading in self._readings.values()])

    async def _chat_request(self, request: web.Request) -> tuple[Body, str | None, str | None]:
        """The body, the name of its prefix, and the mark of the last call that it replays."""
        try:
            body = msgspec.json.decode(await request.read(), type=Body)
            said = [message for message in body["messages"] if message["role"] == "assistant"]
            if names_remote_media(body) and not self._fetches:
                raise web.HTTPBadRequest(text="This server fetches no URLs. Send a data URL.")
            return body, prefix_of(body), mark_of(said[-1]) if said else None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise web.HTTPBadRequest(text="The body is not a chat completion request.") from None

    async def _count(self, request: web.Request) -> web.Response:
        body, _, _ = await self._chat_request(request)
        return web.json_response(body=await self._ask(request.path, body))

    async def _complete(self, request: web.Request) -> web.StreamResponse:
        body, prefix, last_call = await self._chat_request(request)
        run_id = re.fullmatch(r"\w[\w.-]{0,99}", str(body.pop(KEEP_FOR, "")), re.ASCII)
        async with self._slots.hold(prefix, last_call, run_id[0] if run_id else None) as slot:
            body["id_slot"] = slot.id
            if body.get("stream"):
                async with self._post(CHAT, body) as reply:
                    return await _stream(reply, request)
            data = await self._watched(body, slot, is_unread=prefix != slot.prefix)
            with suppress(ValueError, LookupError):
                slot.last_call = mark_of(msgspec.json.decode(data, type=_Reply).choices[0].message)
        return web.json_response(body=data)

    async def _watched(self, body: Body, slot: Slot, is_unread: bool) -> bytes:
        reading = await self._measured(body) if is_unread else None
        if reading:
            self._readings[slot.id] = reading
        reply = asyncio.create_task(self._ask(CHAT, body))
        loop = asyncio.create_task(
            self._watch.until_it_loops(slot.id, reading, looping.FIELD in body)
        )
        try:
            await asyncio.wait([reply, loop], return_when=asyncio.FIRST_COMPLETED)
            if reply.done() or loop.exception():
                return await reply
        finally:
            self._readings.pop(slot.id, None)
            reply.cancel()
            loop.cancel()
        return await self._up_to(loop.result(), body)

    async def _up_to(self, loop: Loop, body: Body) -> bytes:
        """A cancelled request gives no logprobs, so what is worth keeping is said once more."""
        cut: Body = {"choices": [{"message": {"role": "assistant", "content": loop.text}}]}
        cut["usage"] = {"prompt_tokens": loop.prompt_tokens, "completion_tokens": 0}
        if has_an_outcome(loop.text):
            tokens = msgspec.json.decode(await self._ask("/tokenize", {"content": loop.text}))
            grammar = "root ::= " + " ".join(f"<[{token}]>" for token in tokens["tokens"])
            # llama.cpp takes no second grammar beside that of the tools, which stay in the prompt.
            with suppress(aiohttp.ClientResponseError):
                again = await self._ask(CHAT, body | {"grammar": grammar, "tool_choice": "none"})
                cut = msgspec.json.decode(again)
        cut["choices"][0]["finish_reason"] = LOOPED
        cut["usage"]["completion_tokens"] += loop.written_tokens
        return msgspec.json.encode(cut)

    async def _measured(self, body: Body) -> Prefill | None:
        with suppress(aiohttp.ClientResponseError):  # Older builds cannot count.
            counted = msgspec.json.decode(await self._ask(f"{CHAT}/input_tokens", body))
            return Prefill(counted["input_tokens"])
        return None

    async def _slot_states(self) -> list[Body]:
        async with self._engine.get("/slots") as reply:
            return list(json.loads(await reply.text(errors="replace"))) if reply.ok else []

    async def _ask(self, path: str, body: Body) -> bytes:
        async with self._post(path, body) as reply:
            return await reply.read()

    def _post(self, path: str, body: Body) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        data = io.BytesIO(msgspec.json.encode(body))
        return self._engine.post(path, data=data, raise_for_status=_raise_refusal)

    async def _act(self, slot: int, action: str, file: str) -> int | None:
        path = f"/slots/{slot}?action={action}"
        async with self._engine.post(path, json={"filename": file}) as reply:
            if reply.ok:
                return int((await reply.json()).get("n_written", 0))
        if action == "save" and not self._told_of_saving:
            self._told_of_saving = True
            remedy = "Upgrade `llama-server`." if reply.status == 501 else "The disk may be full."
            notices.warning(
                f"llama.cpp cannot save what it has read, so each slot reads the image. {remedy}"
            )
        return None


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
def gateway(
    llama: LlamaLaunch, folder: Path, views: KeptViews, port: int, key: str | None, fetches: bool
) -> Iterator[None]:
    async def start() -> Gateway:
        started = Gateway(llama, folder, views, key, fetches)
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
