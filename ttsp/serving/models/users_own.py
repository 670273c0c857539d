"""Any LangChain chat model, with any fallbacks. It is negotiated with as an endpoint is."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from langchain_core.messages import AIMessage

from ...errors import EndpointError
from ...method.entropy import Logprobs, summarise
from ...settings import BackboneName, Settings
from ...text import storable
from ..client.faults import LayoutRefused, RequestFailed
from ..client.negotiation import Payload, Quirks, negotiate
from ..client.probe import Target, layout_for
from ..client.sampling import as_payload
from ..client.survey import Survey
from ..client.wire import if_covering, logprobs_in
from ..profiles import DEFAULT_BACKBONE, PROFILES, recognise
from .base import ModelReply, Request, calls_in, usage_in, what_went_wrong
from .provider import LANGCHAIN, ChatModel, Provider, providers_of
from .replay import as_native, as_plain

Value = TypeVar("Value")
_FINISH_REASONS = ("finish_reason", "stop_reason", "done_reason", "stopReason", "status")


class UsersModel:
    def __init__(self, model: ChatModel) -> None:
        self._providers = providers_of(model)
        self.name = self._providers[0].name

    async def identify(
        self, settings: Settings, afresh: bool = False, backbone: BackboneName | None = None
    ) -> Target:
        # A run keeps to the logprobs that it began with, whichever fallback can be reached now.
        logprobs = settings.top_logprobs
        if backbone is None:
            logprobs = await self._in_turn(lambda provider: _logprobs_given(provider, settings))
        recognised = settings.backbone or recognise(self.name)
        backbone = backbone or recognised or DEFAULT_BACKBONE
        known = [provider.quirks for provider in self._providers]
        # One conversation must suit whichever of them answers.
        common = Quirks(takes_tools=all(quirks.takes_tools for quirks in known))
        limits = [settings.context_tokens, *(quirks.context_tokens for quirks in known)]
        return Target(
            model=self.name,
            recognised=recognised,
            backbone=backbone,
            dialect=LANGCHAIN,
            layout=layout_for(PROFILES[backbone], LANGCHAIN, common, Survey()),
            context_tokens=min(filter(None, limits)),
            view_tokens=settings.view_tokens,
            top_logprobs=logprobs,
            has_plugin=False,
            survey=Survey(),
            warnings=[],
        )

    async def probe(self, settings: Settings, target: Target, request: Request) -> list[str]:
        return []

    async def ask(self, settings: Settings, target: Target, request: Request) -> ModelReply:
        async def by(provider: Provider) -> ModelReply:
            own = settings.model_copy(
                update={"top_logprobs": await _logprobs_given(provider, settings)}
            )
            payload = as_payload(request.parameters(own)) | request.tools
            payload["messages"] = list(map(as_plain, request.messages))
            message = await provider.complete(settings, payload, provider.quirks, request.config)
            reply = _read(message, provider.name, settings)
            return replace(reply, model=provider.name) if self._providers[1:] else reply

        return await self._in_turn(by)

    async def _in_turn(self, attempt: Callable[[Provider], Awaitable[Value]]) -> Value:
        """As LangChain's fallbacks go, but each is first given the chance to take less."""
        failures: list[Exception] = []
        for provider in self._providers:
            try:
                return await attempt(provider)
            except LayoutRefused:
                raise
            except (RequestFailed, EndpointError) as failure:
                failures.append(failure)
                if not isinstance(_first_cause(failure), provider.falls_back_on):
                    break
        raise failures[0]


def _first_cause(failure: BaseException) -> BaseException:
    """The provider's own error, by which the user has chosen when to fall back."""
    earlier = failure.__cause__ or failure.__context__
    is_ours = isinstance(failure, RequestFailed | EndpointError)
    return _first_cause(earlier) if is_ours and earlier else failure


async def _logprobs_given(provider: Provider, settings: Settings) -> int:
    async def trial(payload: Payload, quirks: Quirks) -> Logprobs | None:
        return _logprobs_of(await provider.complete(settings, payload, quirks))

    if settings.top_logprobs not in provider.quirks.logprobs:
        learnt = await negotiate(
            trial, provider.addressed(settings), provider.name, provider.quirks
        )
        vars(provider.quirks).update(vars(learnt))  # Other questions hold the same object.
    return provider.quirks.logprobs[settings.top_logprobs]


def _read(message: AIMessage, model: str, settings: Settings) -> ModelReply:
    thought, _, text = message.text.rpartition("</think>")
    thoughts = [b.get("reasoning", "") for b in message.content_blocks if b["type"] == "reasoning"]
    endings = [str(one) for name in _FINISH_REASONS if (one := message.response_metadata.get(name))]
    return ModelReply(
        storable("\n".join(map(str, thoughts)) or thought.replace("<think>", "")).strip(),
        storable(text).strip(),
        [(storable(name), arguments) for name, arguments in calls_in(message)],
        next(filter(what_went_wrong, endings), "stop"),
        usage_in(message),
        summarise(_logprobs_of(message), settings.token_detail),
        native=as_native(message, model),
    )


def _logprobs_of(message: AIMessage) -> Logprobs | None:
    return if_covering(logprobs_in(message.response_metadata.get("logprobs")), message.text)
