"""One LangChain chat model as a transport, which takes and refuses requests as a server does.

Its own client sends, so its headers, retries and rate limiter apply.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from langchain_core import exceptions
from langchain_core.globals import get_llm_cache
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.runnables import Runnable, RunnableConfig, RunnableWithFallbacks
from langchain_core.runnables.base import RunnableBindingBase
from langchain_openai.chat_models.base import BaseChatOpenAI

from ...concurrency import shared_loop
from ...errors import EndpointError, InputError, Outage
from ...pacing import Pacer, call_users_code, kept_for
from ...settings import Settings
from ...text import excerpt, storable
from ..client.dialects import Dialect
from ..client.faults import Refused, diagnose
from ..client.negotiation import (
    DISPENSABLE,
    VLLMS_FIELDS,
    Payload,
    Quirks,
    around_refusals,
    require_health,
)
from ..client.transport import UNAVAILABLE, ServerFault, TimedOut
from .replay import as_sent
from .tracing import with_small_pictures

ChatModel = Runnable[Any, Any]
LANGCHAIN = Dialect("a LangChain model", context_advice="Set context_tokens to its context.")
# LangChain's standard errors, as the HTTP status that each stands for.
_STATUSES = {
    exceptions.ModelAuthenticationError: 401,
    exceptions.ModelPermissionDeniedError: 403,
    exceptions.ModelNotFoundError: 404,
    exceptions.ModelInvalidRequestError: 400,
    exceptions.ModelRefusalError: 400,
    exceptions.ModelRateLimitError: 429,
    exceptions.ModelTimeoutError: 500,
    exceptions.ModelConnectionError: 503,
}
# How `bind_tools` is told that no tool may be called. Any other model is then given no tools.
_NO_TOOL: dict[str, Any] = {"anthropic-chat": {"type": "none"}, "chat-google-generative-ai": "none"}
_NOT_SENT = {"model", "messages", "tools", "tool_choice", "response_format", *VLLMS_FIELDS}
_NOT_SENT |= {"presence_penalty", "frequency_penalty"}

_learnt: dict[int, tuple[Quirks, Pacer]] = {}


@dataclass
class Provider:
    core: BaseChatModel
    wrapped: Callable[[ChatModel, Payload], ChatModel] = lambda model, fields: model
    """It puts the user's bindings and retries around the model, without the fields that we set."""
    falls_back_on: tuple[type[BaseException], ...] = ()

    def __post_init__(self) -> None:
        names = (getattr(self.core, field, None) for field in ("model_name", "model", "model_id"))
        self.name = next((n for n in names if n and isinstance(n, str)), type(self.core).__name__)
        self.quirks, self._pacer = kept_for(self.core, _learnt, lambda: (self._known(), Pacer()))

    def _known(self) -> Quirks:
        profile = self.core.profile or {}
        binds_tools = type(self.core).bind_tools is not BaseChatModel.bind_tools
        return Quirks(
            refused=frozenset(() if profile.get("temperature", True) else ("temperature", "top_p")),
            takes_tools=binds_tools and profile.get("tool_calling", True),
            context_tokens=profile.get("max_input_tokens"),
            reply_tokens=profile.get("max_output_tokens"),
        )

    def addressed(self, settings: Settings) -> Settings:
        """Messages name a server by its address. `extra_body` is for our own client."""
        return settings.model_copy(update={"base_url": self.name, "extra_body": {}})

    async def complete(
        self,
        settings: Settings,
        payload: Payload,
        quirks: Quirks,
        config: RunnableConfig | None = None,
    ) -> AIMessage:
        settings = self.addressed(settings)
        send = partial(self._send, settings, config)
        try:
            return await around_refusals(send, payload, quirks, settings, LANGCHAIN)
        except ServerFault as fault:
            try:
                await require_health(send, self.name, quirks, settings, LANGCHAIN)
            except Outage:
                raise Outage(str(fault)) from fault
            raise

    async def _send(
        self, settings: Settings, config: RunnableConfig | None, body: Payload
    ) -> AIMessage:
        messages = as_sent(body["messages"], self.name)
        kind = type(self.core)
        # An async client belongs to the first loop that uses it, so it is kept off our own.
        is_async = kind._agenerate is not BaseChatModel._agenerate
        may_await = is_async and asyncio.get_running_loop() is not shared_loop()
        try:
            core, messages = await with_small_pictures(self._uncached(), messages, config)
            model = self._prepared(core, body)
            blocking, awaited = (
                partial(f, messages, config) for f in (model.invoke, model.ainvoke)
            )
            call = partial(call_users_code, self._pacer, settings, blocking)
            try:
                return cast(AIMessage, await call(awaited if may_await else None))
            except NotImplementedError:  # The model is async only.
                return cast(AIMessage, await call(awaited))
        except Exception as error:  # Not every provider's errors have a standard class.
            raise self._meaning(error, body, settings) from error

    def _uncached(self) -> BaseChatModel:
        """Each trace is its own sample."""
        has_a_cache = self.core.cache or (self.core.cache is None and get_llm_cache())
        return self.core.model_copy(update={"cache": False}) if has_a_cache else self.core

    def _prepared(self, core: BaseChatModel, body: Payload) -> ChatModel:
        """TTSP sets the sampling of an OpenAI-style model. Any other samples as it is set up."""
        choice, fields = body.get("tool_choice"), dict[str, Any]()
        if isinstance(core, BaseChatOpenAI):
            fields = {name: value for name, value in body.items() if name not in _NOT_SENT}
            fields["stream"] = False  # A stream loses the logprobs of calls.
            if shape := body.get("response_format"):  # As a field, the SDK would parse the reply.
                fields["extra_body"] = {**(core.extra_body or {}), "response_format": shape}
        elif choice == "none" and core._llm_type not in _NO_TOOL:
            body = body | {"tools": None}
        else:
            choice = _NO_TOOL[core._llm_type] if choice == "none" else None
        model: ChatModel = core
        if tools := body.get("tools"):
            model = core.bind_tools(tools, **{"tool_choice": choice} if choice else {})
        return self.wrapped(model.bind(**fields), fields).with_config(tags=["nostream"])

    def _meaning(self, error: Exception, body: Payload, settings: Settings) -> Exception:
        detail = excerpt(storable(str(error)), 400)
        failure = f"{self.name} failed: {type(error).__name__}: {detail}"
        if isinstance(error, TimeoutError):
            return TimedOut(f"{self.name} did not reply in time (timeout).")
        if isinstance(error, exceptions.ContextOverflowError):
            return Refused(400, f"context window: {detail}")
        status = _status_of(error)
        if status is None and any(n in body and n in detail for n in (*DISPENSABLE, "logprobs")):
            status = 400  # The client has refused a field before sending it.
        if status is None or "insufficient_quota" in detail:
            return (Outage if isinstance(error, ConnectionError) else EndpointError)(failure)
        if status in (429, *UNAVAILABLE):
            return Outage(failure)
        if status >= 500:
            return ServerFault(failure)
        refusal = Refused(status, detail)
        # Our own advice would name flags and variables that do not reach this model.
        is_fatal = type(diagnose(refusal, settings)) is EndpointError
        return EndpointError(failure) if is_fatal else refusal


def _status_of(error: BaseException | None) -> int | None:
    if error is None:
        return None
    response = getattr(error, "response", None)
    botos = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
    own = [getattr(error, "status_code", 0), getattr(error, "code", 0), botos.get("HTTPStatusCode")]
    own += [status for kind, status in _STATUSES.items() if isinstance(error, kind)]
    statuses = (status for status in own if isinstance(status, int) and 400 <= status < 600)
    return next(statuses, None) or _status_of(error.__cause__)


def providers_of(model: object) -> list[Provider]:
    """The chat models inside any bindings, retries and fallbacks, in the order of trying them."""
    if isinstance(model, RunnableWithFallbacks):
        providers = [provider for one in model.runnables for provider in providers_of(one)]
        for provider in providers[:-1]:
            provider.falls_back_on += model.exceptions_to_handle
        return providers
    if isinstance(model, RunnableBindingBase):
        if model.kwargs.get("tools"):
            raise InputError("The model has tools bound to it. Pass them as `tools=` instead.")
        providers = providers_of(model.bound)
        for provider in providers:
            provider.wrapped = partial(_inside, model, provider.wrapped)
        return providers
    if not isinstance(model, BaseChatModel):
        raise InputError(
            f"A model must be a LangChain chat model, and this is a {type(model).__name__}. "
            "For a configurable one, pass the model that it should use. To name a served model, "
            "use Settings(model=...)."
        )
    return [Provider(model)]


def _inside(
    binding: RunnableBindingBase[Any, Any],
    wrapped: Callable[[ChatModel, Payload], ChatModel],
    model: ChatModel,
    fields: Payload,
) -> ChatModel:
    kwargs = {name: value for name, value in binding.kwargs.items() if name not in fields}
    return binding.model_copy(update={"bound": wrapped(model, fields), "kwargs": kwargs})
