"""Any LangChain chat model. Its own client sends, so its headers, limits and fallbacks apply."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage
from langchain_core.runnables import (
    Runnable,
    RunnableBinding,
    RunnableConfig,
    RunnableWithFallbacks,
)
from langchain_core.runnables.base import RunnableBindingBase
from langchain_openai.chat_models.base import BaseChatOpenAI

from ...concurrency import in_thread, shared_loop
from ...errors import EndpointError, InputError
from ...method.entropy import Logprobs, summarise
from ...records import Usage
from ...settings import BackboneName, Settings
from ..client.dialects import Dialect
from ..client.faults import RequestFailed
from ..client.negotiation import TRIAL_TOKENS, USUAL_CAPS
from ..client.probe import Target
from ..client.survey import Survey
from ..client.wire import logprobs_in
from ..profiles import DEFAULT_BACKBONE, PROFILES, Layout, recognise
from .base import ModelReply, Request, calls_in

ChatModel = Runnable[Any, Any]
LANGCHAIN = Dialect("a LangChain model", context_advice="Set context_tokens to its context.")
REFUSALS = (400, 403, 413, 422)


class UsersModel:
    """TTSP sets the sampling of an OpenAI-style model. Any other samples as it is set up."""

    def __init__(self, model: ChatModel) -> None:
        _check(model)
        self._model, self._core = model, _core_of(model)
        names = (getattr(self._core, field, None) for field in ("model_name", "model", "model_id"))
        self.name = next((n for n in names if n and isinstance(n, str)), type(self._core).__name__)
        self._logprobs: dict[int, int] = {}
        self._takes_sampling = True

    async def identify(
        self, settings: Settings, afresh: bool = False, backbone: BackboneName | None = None
    ) -> Target:
        if settings.top_logprobs not in self._logprobs:
            given = await self._try_logprobs(settings)
            self._logprobs |= {settings.top_logprobs: given, given: given}
        recognised = settings.backbone or recognise(self.name)
        backbone = backbone or recognised or DEFAULT_BACKBONE
        family = PROFILES[backbone]
        layout = Layout(
            tools_as_text=not (family.renders_tools and _binds_tools(self._core)),
            crops_from_user=True,
            tagged_replies=family.is_qwen,
            reasoning_field=False,
            schema_in_words=not isinstance(self._core, BaseChatOpenAI),
        )
        return Target(
            model=self.name,
            recognised=recognised,
            backbone=backbone,
            dialect=LANGCHAIN,
            layout=layout,
            context_tokens=settings.context_tokens,
            view_tokens=settings.view_tokens,
            top_logprobs=self._logprobs[settings.top_logprobs],
            has_plugin=False,
            survey=Survey(),
            warnings=[],
        )

    async def _try_logprobs(self, settings: Settings) -> int:
        """How many it gives. Each refusal is answered by asking for less."""
        trial = Request([HumanMessage("Count from 1 to 5.")], TRIAL_TOKENS)
        wanted = settings.top_logprobs
        for count in [wanted, *(cap for cap in USUAL_CAPS if cap < wanted)]:
            try:
                reply = await self._invoke(
                    settings.model_copy(update={"top_logprobs": count}), trial
                )
            except RequestFailed:
                continue
            given = _logprobs_of(reply)
            width = min(count, given.top.shape[1]) if given else 0
            return width if width > 1 else 0
        self._takes_sampling = False  # As a reasoning model, which refuses a temperature.
        return 0

    async def probe(self, settings: Settings, target: Target, request: Request) -> list[str]:
        return []

    async def ask(self, settings: Settings, target: Target, request: Request) -> ModelReply:
        try:
            reply = await self._invoke(settings, request)
        except RequestFailed:
            if not request.grammar:
                raise
            request = replace(request, grammar=None)  # Not every server takes one.
            reply = await self._invoke(settings, request)
        thought, _, text = reply.text.rpartition("</think>")
        counts: Any = reply.usage_metadata or {"input_tokens": 0, "output_tokens": 0}
        return ModelReply(
            thought.replace("<think>", "").strip(),
            text.strip(),
            calls_in(reply),
            _finish_reason(reply),
            Usage(prompt_tokens=counts["input_tokens"], completion_tokens=counts["output_tokens"]),
            summarise(_logprobs_of(reply), settings.token_detail),
            is_bound=request.grammar is not None and not target.layout.schema_in_words,
        )

    async def _invoke(self, settings: Settings, request: Request) -> AIMessage:
        sampling = request.parameters(settings) if self._takes_sampling else {}
        for name in ("extra_body", "presence_penalty", "frequency_penalty", "response_format"):
            sampling.pop(name, None)
        messages = [m.model_copy(update={"content": _plain(m.content)}) for m in request.messages]
        try:
            model = _prepared(self._model, request, sampling)
            reply = await _call(model, messages, request.config)
        except Exception as error:  # Providers' errors share no base class.
            if getattr(error, "status_code", None) in REFUSALS:
                raise RequestFailed(f"{self.name} refused a request: {error}") from error
            raise EndpointError(f"{self.name} failed: {type(error).__name__}: {error}") from error
        return reply


def _check(model: object) -> None:
    if isinstance(model, RunnableWithFallbacks):
        for one in model.runnables:
            _check(one)
    elif isinstance(model, RunnableBindingBase):
        if model.kwargs.get("tools"):
            raise InputError("The model has tools bound to it. Pass them as `tools=` instead.")
        _check(model.bound)
    elif not isinstance(model, BaseChatModel):
        raise InputError(
            f"A model must be a LangChain chat model, and this is a {type(model).__name__}. "
            "For a configurable one, pass the model that it should use. To name a served model, "
            "use Settings(model=...)."
        )


async def _call(model: ChatModel, messages: list[BaseMessage], config: RunnableConfig) -> AIMessage:
    """An async client belongs to the first loop that uses it, so it is kept off our own."""
    if asyncio.get_running_loop() is shared_loop():
        with suppress(NotImplementedError):  # The model is async only.
            return cast(AIMessage, await in_thread(model.invoke, messages, config))
    return cast(AIMessage, await model.ainvoke(messages, config))


def _core_of(model: object) -> object:
    """The chat model inside any bindings, retries and fallbacks."""
    if isinstance(model, RunnableWithFallbacks):
        return _core_of(model.runnable)
    return _core_of(model.bound) if isinstance(model, RunnableBindingBase) else model


def _binds_tools(core: object) -> bool:
    return isinstance(core, BaseChatModel) and type(core).bind_tools is not BaseChatModel.bind_tools


def _prepared(model: ChatModel, request: Request, sampling: dict[str, Any]) -> ChatModel:
    """Each fallback is prepared for itself, since it may be of another provider."""
    if isinstance(model, RunnableWithFallbacks):
        first, *rest = (_prepared(one, request, sampling) for one in model.runnables)
        return model.model_copy(update={"runnable": first, "fallbacks": rest})
    if isinstance(model, RunnableBindingBase):
        ours = sampling if isinstance(_core_of(model), BaseChatOpenAI) else {}
        kwargs = {name: value for name, value in model.kwargs.items() if name not in ours}
        bound = _prepared(model.bound, request, sampling)
        return model.model_copy(update={"bound": bound, "kwargs": kwargs})
    if isinstance(model, BaseChatOpenAI):
        fields = sampling | request.tools | {"stream": False}  # A stream loses calls' logprobs.
        if request.grammar:  # As `response_format`, the SDK would parse the reply itself.
            shape = {
                "type": "json_schema",
                "json_schema": {"name": "reply", "schema": request.grammar},
            }
            fields["extra_body"] = {**(model.extra_body or {}), "response_format": shape}
        return RunnableBinding(bound=model, kwargs=fields, config={"tags": ["nostream"]})
    if request.tools and isinstance(model, BaseChatModel) and _binds_tools(model):
        model = model.bind_tools(request.tools["tools"])
    return model.with_config(tags=["nostream"])


def _plain(content: Any) -> Any:
    """Without the images' uuids, which only vLLM takes."""
    if isinstance(content, str):
        return content
    return [{name: part for name, part in block.items() if name != "uuid"} for block in content]


def _logprobs_of(reply: AIMessage) -> Logprobs | None:
    return logprobs_in(reply.response_metadata.get("logprobs"))


def _finish_reason(reply: AIMessage) -> str:
    """Each provider has its own name for a reply that was cut off."""
    names = ("finish_reason", "stop_reason", "done_reason", "stopReason")
    reasons = {str(reply.response_metadata.get(name)).lower() for name in names}
    return "length" if reasons & {"length", "max_tokens"} else "stop"
