"""Finding out, with one generated token, whether an endpoint can run TTSP."""

from dataclasses import dataclass
from typing import Any

from langchain_core.messages import BaseMessage

from ...method.entropy import MASKED
from ...method.errors import EndpointError
from ...method.settings import BackboneName, Settings
from ..backbones import DEFAULT_BACKBONE, recognise
from .chat_model import LeanChatOpenAI
from .endpoint import endpoint_for
from .faults import ContextOverflow, RequestFailed, too_few_logprobs
from .sampling import scored


@dataclass(frozen=True)
class Target:
    """The model that a run talks to."""

    model: str
    backbone: BackboneName
    context_tokens: int
    view_tokens: int | None
    has_plugin: bool
    warnings: list[str]


async def identify(settings: Settings, afresh: bool = False) -> Target:
    server = await (await endpoint_for(settings)).describe(settings, afresh)
    served, warnings = server.model(settings), []
    backbone = settings.backbone or recognise(served.id, served.root or "")
    if backbone is None:
        warnings.append(
            f"The name {served.id} shows no known backbone, so {DEFAULT_BACKBONE} is assumed. "
            "Set --backbone."
        )
    context = min(settings.context_tokens, served.context_tokens or settings.context_tokens)
    if context < settings.context_tokens:
        warnings.append(
            f"The server's context is {context:,} tokens, not {settings.context_tokens:,}, so "
            "traces have less room. Raise its --max-model-len."
        )
    view = min(filter(None, [settings.view_tokens, served.view_tokens]), default=None)
    if view != settings.view_tokens:
        warnings.append(
            f"The engine has room for views of {view:,} tokens, so none is larger. "
            "Start it with a higher --view-tokens."
        )
    return Target(
        served.id, backbone or DEFAULT_BACKBONE, context, view, server.has_plugin, warnings
    )


async def probe(
    model: LeanChatOpenAI, settings: Settings, messages: list[BaseMessage], **parameters: Any
) -> list[str]:
    """Raise EndpointError for a fault of set-up, and return warnings for lesser ones."""
    server = f"The server at {settings.base_url}"
    try:
        reply = await model.complete(messages, **scored(settings, 0, 1), **parameters)
    except ContextOverflow:
        return []  # The question's doing, not the server's. Each trace will say so.
    except RequestFailed as failure:
        raise EndpointError(f"{server} failed a one-token trial. {failure}") from None
    if reply.logprobs is None:
        raise too_few_logprobs(settings, 0)
    first = reply.logprobs.top[0]
    if len(first) < settings.top_logprobs:
        raise too_few_logprobs(settings, len(first))
    warnings = []
    if (real := int((first > MASKED).sum())) < settings.top_logprobs:
        warnings.append(
            f"{server} masks all but {real} of {settings.top_logprobs} logprobs, which lowers "
            "entropies. Restart it with --logprobs-mode raw_logprobs."
        )
    if reply.usage["completion_tokens"] > 1:
        warnings.append(
            f"{server} ignores max_completion_tokens. Limit it with "
            f"""--extra-body '{{"max_tokens": {settings.turn_tokens}}}'."""
        )
    return warnings
