"""One endpoint: what it serves and can do, and the cheapest way to get a completion from it."""

import asyncio
import logging
import math
import os
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial

from ...boxes import VisionProfile
from ...concurrency import on_shared_loop
from ...errors import EndpointError, InputError
from ...method.entropy import Logprobs
from ...settings import Settings
from ..packed import ROUTE
from ..profiles import template_arguments
from .dialects import VLLM
from .discovery import Server, counted_tokens, discover, loaded_context
from .faults import NO_ENDPOINT, Refused, RequestFailed, diagnose
from .metering import count
from .negotiation import TRIAL_TOKENS, Payload, Quirks, around_refusals, negotiate, require_health
from .survey import Survey, survey
from .transport import ServerFault, TimedOut, Transport
from .uploads import Uploads, without_bytes, without_uuids
from .wire import Reply, decode_reply, require_soundly_packed

CHAT = "/chat/completions"
RELEARN_SECONDS = 300
PLUGIN_REST_SECONDS = 1800
"""A plugin that has failed gets another try after this, since its server may have been mended."""


class Endpoint:
    """Shared by every question of the process. Its state changes on the shared loop only."""

    def __init__(self, base_url: str) -> None:
        self._transport = Transport(base_url)
        self._server: Server | None = None
        self._uploads = Uploads()
        self._quirks: defaultdict[str, Quirks] = defaultdict(Quirks)
        self._surveys: dict[tuple[str, VisionProfile], Survey] = {}
        self._negotiating = asyncio.Lock()
        self._plugin_failed_at = -math.inf

    async def describe(self, settings: Settings, afresh: bool = False) -> Server:
        """`afresh` is for engines, which people restart with other models and flags."""
        known = self._server
        if known is None or (afresh and (known.may_change or not settings.model)):
            found = await on_shared_loop(discover(self._transport, settings))
            found.has_plugin &= time.monotonic() > self._plugin_failed_at + PLUGIN_REST_SECONDS
            self._server = known = known if known and found.gave_no_answer else found
        return known

    async def quirks(self, settings: Settings, model: str, afresh: bool = False) -> Quirks:
        """They include how many of the logprobs that `settings` ask for the server gives."""
        known = self._quirks[model]
        if afresh and known.context_tokens and time.monotonic() > known.learned + RELEARN_SECONDS:
            del self._quirks[model]  # The user may have taken our advice, and raised its context.
        if settings.top_logprobs not in self._quirks[model].logprobs:
            await on_shared_loop(self._learn(settings, model))
        return self._quirks[model]

    async def surveyed(
        self, settings: Settings, model: str, vision: VisionProfile, afresh: bool = False
    ) -> Survey:
        """It is measured once, or `afresh` on an engine, which counts tokens for nothing."""
        is_free = (await self.describe(settings)).dialect.count_route is not None
        if (model, vision) not in self._surveys or (afresh and is_free):
            await on_shared_loop(self._survey(settings, model, vision))
        return self._surveys[model, vision]

    async def _survey(self, settings: Settings, model: str, vision: VisionProfile) -> None:
        dialect, known = (await self.describe(settings)).dialect, self._surveys.get((model, vision))

        async def prompt_tokens(fields: Payload) -> int:
            payload = {"model": model, "max_completion_tokens": TRIAL_TOKENS, **fields}
            if counted := await counted_tokens(self._transport, settings, dialect, payload):
                return counted
            try:
                reply = await self._reply(settings, payload, replace(self._quirks[model]))
            except (RequestFailed, EndpointError):  # The probe names a fault of set-up.
                return 0
            return reply.usage["prompt_tokens"]

        async with self._negotiating:
            if self._surveys.get((model, vision)) is known:  # Else another question has just asked.
                try_one_tile = dialect is VLLM and vision.long_side is not None
                self._surveys[model, vision] = await survey(prompt_tokens, vision, try_one_tile)

    async def complete(self, settings: Settings, payload: Payload) -> Reply:
        """Raises RequestFailed if only this request is at fault, and EndpointError otherwise."""
        return await on_shared_loop(self._reply(settings, payload, self._quirks[payload["model"]]))

    async def _learn(self, settings: Settings, model: str) -> None:
        dialect = (await self.describe(settings)).dialect
        async with self._negotiating:
            known = self._quirks[model]
            if dialect.has_all_logprobs or settings.top_logprobs in known.logprobs:
                known.logprobs.setdefault(settings.top_logprobs, settings.top_logprobs)
                return

            async def trial(payload: Payload, quirks: Quirks) -> Logprobs | None:
                return (await self._reply(settings, payload, quirks)).logprobs

            quirks = await negotiate(trial, settings, model, known)
            if loaded := await loaded_context(self._transport, settings, dialect, model):
                quirks.context_tokens = loaded
            self._quirks[model] = quirks

    async def _reply(self, settings: Settings, payload: Payload, quirks: Quirks) -> Reply:
        server = await self.describe(settings)
        roots = [model.root or "" for model in server.models if model.id == payload["model"]]
        if arguments := template_arguments(payload["model"], *roots):
            payload = payload | {"chat_template_kwargs": arguments}
        send = partial(self._by_either_route, settings)
        try:
            reply = await around_refusals(send, payload, quirks, settings, server.dialect)
        except ServerFault:
            await self._require_health(settings, payload["model"])
            raise
        except ValueError as error:
            await self._require_health(settings, payload["model"])
            raise RequestFailed(f"The server's reply is no chat completion: {error}") from None
        count(reply.usage)
        if reply.usage["completion_tokens"] > (payload.get("max_completion_tokens") or math.inf):
            quirks.refused |= {"max_completion_tokens"}  # It may know the older name.
        return reply

    async def _by_either_route(self, settings: Settings, payload: Payload) -> Reply:
        """The plugin is only a speed-up, so the stock route gets whatever the plugin fails at."""
        server = await self.describe(settings)
        if server.dialect.in_flight and "max_in_flight" not in settings.model_fields_set:
            settings = settings.changed(max_in_flight=server.dialect.in_flight)
        if not (server.has_plugin and payload.get("logprobs") and not payload.get("stop")):
            return await self._decoded(settings, CHAT, payload)
        try:
            reply = await self._decoded(settings, ROUTE + CHAT, payload)
            require_soundly_packed(reply, payload.get("top_logprobs", 0))
            return reply
        except (RequestFailed, ValueError) as failure:
            cause = str(failure)
            if isinstance(failure, ServerFault):  # It has used up the retries.
                settings = settings.changed(retries=0)
        reply = await self._decoded(settings, CHAT, payload)
        if reply.logprobs is not None:  # Otherwise the plugin is not to blame.
            self._rest_the_plugin(settings, cause)
        return reply

    def _rest_the_plugin(self, settings: Settings, cause: str) -> None:
        if self._plugin_failed_at == -math.inf:
            logging.getLogger("ttsp").warning(
                f"TTSP's plugin at {settings.base_url} failed, so requests go by the slower stock "
                f"route. Upgrade TTSP beside that vLLM. {cause}"
            )
        self._plugin_failed_at = time.monotonic()
        if self._server:
            self._server.has_plugin = False

    async def _decoded(self, settings: Settings, path: str, payload: Payload) -> Reply:
        body = await self._spare_uploads(settings, path, payload)
        return await asyncio.to_thread(decode_reply, body)

    async def _spare_uploads(self, settings: Settings, path: str, payload: Payload) -> bytes:
        """Leave out the bytes of images that the server should have, and resend on a miss."""
        messages, server = payload["messages"], await self.describe(settings)
        send = partial(self._transport.send, settings, path)
        if not server.caches_images:
            return await send({**payload, "messages": without_uuids(messages)})
        if omitted := self._uploads.held(messages):
            try:
                body = await send({**payload, "messages": without_bytes(messages, omitted)})
            except TimedOut:
                raise  # A miss is reported at once.
            except ServerFault:
                self._uploads.miss()
            except Refused as refusal:
                if diagnose(refusal, settings, server.dialect) is not refusal:
                    raise
                self._uploads.miss()
            else:
                self._uploads.record(messages, omitted)
                return body
        body = await send(payload)
        self._uploads.record(messages, set())
        return body

    async def _require_health(self, settings: Settings, model: str) -> None:
        async def send(body: Payload) -> Reply:
            return decode_reply(await self._transport.send(settings.changed(retries=0), CHAT, body))

        dialect = (await self.describe(settings)).dialect
        await require_health(send, model, self._quirks[model], settings, dialect)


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
