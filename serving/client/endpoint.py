"""One endpoint: what it serves and can do, and the cheapest way to get a completion from it."""

import asyncio
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec

from ...method.errors import EndpointError, InputError
from ...method.settings import Settings
from ..packed import PROTOCOL, ROUTE
from .faults import NO_ENDPOINT, Refused, RequestFailed, blames_messages, diagnose
from .loop import on_shared_loop
from .transport import ServerFault, TimedOut, Transport, outage
from .uploads import Uploads, has_tool_images, with_crops_from_user, without_bytes, without_uuids
from .wire import Reply, decode_reply

Payload = dict[str, Any]
CHAT = "/chat/completions"


class _LlamaMeta(msgspec.Struct, frozen=True):
    n_ctx: int | None = None


class ServedModel(msgspec.Struct, frozen=True):
    id: str
    root: str | None = None
    owned_by: str | None = None
    max_model_len: int | None = None
    meta: _LlamaMeta | None = None
    view_tokens: int | None = None
    """The largest view that a built-in llama.cpp has the memory for."""

    @property
    def context_tokens(self) -> int | None:
        return self.max_model_len or (self.meta.n_ctx if self.meta else None)


class _ModelList(msgspec.Struct):
    data: list[ServedModel]


@dataclass
class Server:
    models: list[ServedModel]
    has_plugin: bool

    @property
    def caches_images(self) -> bool:
        return all(model.owned_by == "vllm" for model in self.models)

    def model(self, settings: Settings) -> ServedModel:
        matches = [model for model in self.models if settings.model in (None, model.id)]
        if len({model.id for model in matches}) == 1:
            return matches[0]
        served = ", ".join(model.id for model in self.models) or "no model"
        wanted = f", not {settings.model}" if settings.model else ""
        raise EndpointError(
            f"The server at {settings.base_url} serves {served}{wanted}.\nChoose with --model."
        )


class Endpoint:
    """Shared by every question of the process. Its state changes on the shared loop only."""

    def __init__(self, base_url: str) -> None:
        self._transport = Transport(base_url)
        self._server: Server | None = None
        self._uploads = Uploads()
        self._takes_tool_images = True

    async def describe(self, settings: Settings, afresh: bool = False) -> Server:
        if afresh or self._server is None:
            self._server = await on_shared_loop(self._discover(settings))
        return self._server

    async def complete(self, settings: Settings, payload: Payload) -> Reply:
        """Raises RequestFailed if only this request is at fault, and EndpointError otherwise."""
        body = await on_shared_loop(self._complete(settings, payload))
        try:
            return await asyncio.to_thread(decode_reply, body)
        except ValueError as error:
            await on_shared_loop(self._require_health(settings, payload))
            raise RequestFailed(f"The server's reply is no chat completion: {error}") from None

    async def _discover(self, settings: Settings) -> Server:
        try:
            listing = await self._transport.send(settings, "/models")
            server = Server(msgspec.json.decode(listing, type=_ModelList).data, has_plugin=False)
        except (RequestFailed, ValueError) as error:
            meaning = diagnose(error, settings) if isinstance(error, Refused) else error
            if isinstance(meaning, EndpointError):
                raise meaning from None
            raise outage(settings, f"it gave no list of models ({error})") from None
        with suppress(RequestFailed, EndpointError, ValueError):
            about = await self._transport.send(settings.model_copy(update={"retries": 0}), ROUTE)
            server.has_plugin = msgspec.json.decode(about) == {"protocol": PROTOCOL}
        return server

    async def _complete(self, settings: Settings, payload: Payload) -> bytes:
        try:
            return await self._place_crops(settings, payload)
        except Refused as refusal:
            raise diagnose(refusal, settings) from None
        except ServerFault:
            await self._require_health(settings, payload)
            raise

    async def _place_crops(self, settings: Settings, payload: Payload) -> bytes:
        """Qwen expects a crop inside the tool message, which some servers refuse."""
        if self._takes_tool_images:
            try:
                return await self._spare_uploads(settings, payload)
            except Refused as refusal:
                if not (
                    blames_messages(refusal, settings) and has_tool_images(payload["messages"])
                ):
                    raise
        messages = with_crops_from_user(payload["messages"])
        body = await self._spare_uploads(settings, {**payload, "messages": messages})
        self._takes_tool_images = False
        return body

    async def _spare_uploads(self, settings: Settings, payload: Payload) -> bytes:
        """Leave out the bytes of images that the server should have, and resend on a miss."""
        messages = payload["messages"]
        if not (await self.describe(settings)).caches_images:
            return await self._post(settings, {**payload, "messages": without_uuids(messages)})
        if omitted := self._uploads.held(messages):
            try:
                slim = {**payload, "messages": without_bytes(messages, omitted)}
                body = await self._post(settings, slim)
            except TimedOut:
                raise  # A miss is reported at once.
            except (Refused, ServerFault) as fault:
                if isinstance(fault, Refused) and diagnose(fault, settings) is not fault:
                    raise
                self._uploads.miss(omitted)
            else:
                self._uploads.record(messages, omitted)
                return body
        body = await self._post(settings, payload)
        self._uploads.record(messages, set())
        return body

    async def _post(self, settings: Settings, payload: Payload) -> bytes:
        server = await self.describe(settings)
        if server.has_plugin and payload.get("logprobs") and not payload.get("stop"):
            try:
                return await self._transport.send(settings, ROUTE + CHAT, payload)
            except Refused as refusal:
                if refusal.status != 404:
                    raise
                server.has_plugin = False  # It came back from a restart without the plugin.
        return await self._transport.send(settings, CHAT, payload)

    async def _require_health(self, settings: Settings, failed: Payload) -> None:
        """If the smallest request fails too, this is an outage and no trace is to blame."""
        messages = [{"role": "user", "content": "Hello"}]
        smallest = {"model": failed["model"], "messages": messages, "max_completion_tokens": 1}
        once = settings.model_copy(update={"retries": 0})
        try:
            decode_reply(await self._transport.send(once, CHAT, smallest))
        except (RequestFailed, ValueError) as error:
            raise outage(settings, str(error)) from None


async def endpoint_for(settings: Settings) -> Endpoint:
    base_url = settings.base_url
    if base_url is None:
        raise InputError(NO_ENDPOINT)

    async def look_up() -> Endpoint:
        return _endpoint(base_url, os.getpid())

    return await on_shared_loop(look_up())


@cache
def _endpoint(base_url: str, process: int) -> Endpoint:
    return Endpoint(base_url)
