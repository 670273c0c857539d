"""Finding out whether, and how, an endpoint can run TTSP."""

from dataclasses import dataclass
from typing import Any

from langchain_core.messages import BaseMessage

from ...errors import EndpointError
from ...method.entropy import MASKED
from ...settings import NEGOTIABLE, BackboneName, Settings
from ..profiles import DEFAULT_BACKBONE, PROFILES, Layout, Profile, recognise
from .chat_model import LeanChatOpenAI
from .dialects import LLAMA_CPP, Dialect
from .endpoint import endpoint_for
from .faults import (
    ContextOverflow,
    PictureTooLarge,
    RequestFailed,
    TooManyLogprobs,
    is_about_reply_length,
)
from .negotiation import TRIAL_TOKENS, Quirks
from .sampling import scored
from .survey import Survey


@dataclass(frozen=True)
class Target:
    """The model that a run talks to."""

    model: str
    recognised: BackboneName | None
    backbone: BackboneName
    dialect: Dialect
    layout: Layout
    context_tokens: int
    view_tokens: int | None
    top_logprobs: int
    has_plugin: bool
    survey: Survey
    warnings: list[str]

    @property
    def is_slow(self) -> bool:
        """It runs so few traces at once that the first should go ahead, to have an answer early."""
        return self.dialect is LLAMA_CPP

    @property
    def tokens_for_a_word(self) -> int | None:
        """The shortest reply that may be asked for. None for a model that may think first."""
        if PROFILES[self.backbone].reasoning_parser or not self.top_logprobs:
            return None
        return 1 if self.dialect.has_all_logprobs else TRIAL_TOKENS


async def identify(
    settings: Settings, afresh: bool = False, backbone: BackboneName | None = None
) -> Target:
    """`backbone` is that of a run which has begun."""
    endpoint = await endpoint_for(settings)
    server = await endpoint.describe(settings, afresh)
    served, dialect, warnings = server.model(settings), server.dialect, []
    quirks = await endpoint.quirks(settings, served.id, afresh)
    recognised = settings.backbone or recognise(served.id, served.root or "")
    if recognised is None:
        warnings.append(
            f"The name {served.id} shows no known backbone, so it gets the general profile. "
            "If it is a Qwen or a Gemini, set --backbone."
        )
    limits = [settings.context_tokens, served.context_tokens, quirks.context_tokens]
    context = min(filter(None, limits))
    backbone = backbone or recognised or DEFAULT_BACKBONE
    family = PROFILES[backbone]
    if context < settings.context_tokens and not family.sees_one_view:  # That has only one turn.
        is_its_limit = served.meta and context == served.meta.n_ctx_train
        advice = "The model was trained for no more." if is_its_limit else dialect.context_advice
        warnings.append(
            f"The server's context is {context:,} tokens, not {settings.context_tokens:,}, so "
            f"traces have less room. {advice}"
        )
    view = min(filter(None, [settings.view_tokens, served.view_tokens]), default=None)
    survey = Survey()
    if not family.vision.counts_tokens:
        survey = await endpoint.surveyed(settings, served.id, family.vision, afresh)
    layout = layout_for(family, dialect, quirks, survey)
    logprobs = quirks.logprobs[settings.top_logprobs]
    return Target(
        served.id, recognised, backbone, dialect, layout, context, view, logprobs,
        server.has_plugin, survey, warnings,
    )  # fmt: skip


def layout_for(family: Profile, dialect: Dialect, quirks: Quirks, survey: Survey) -> Layout:
    shows_tool_images = family.is_qwen and dialect.shows_tool_images and quirks.takes_tool_images
    return Layout(
        tools_as_text=not (family.renders_tools and quirks.takes_tools and survey.shows_tools),
        crops_from_user=not shows_tool_images,
        tagged_replies=family.is_qwen,
        reasoning_field=dialect.takes_reasoning and family.reasoning_parser is not None,
        schema_in_words=not dialect.obeys_schema or "response_format" in quirks.refused,
    )


def concede(
    settings: Settings, target: Target, has_own_signal: bool = False
) -> tuple[Settings, list[str]]:
    """The settings that this server allows, and what was given up. The user's own stand."""
    concessions = []
    if target.view_tokens != settings.view_tokens:
        settings = settings.changed(view_tokens=target.view_tokens)
        concessions.append(
            f"has room for views of only {target.view_tokens:,} tokens (--view-tokens)"
        )
    wanted, given = settings.top_logprobs, target.top_logprobs
    if given == wanted:
        return settings, concessions
    lowered = {"top_logprobs": given, "signal": settings.signal if given else "agreement"}
    changes = {
        name: lowered[name] for name in NEGOTIABLE if lowered[name] != getattr(settings, name)
    }
    if changes.keys() & settings.model_fields_set:
        raise TooManyLogprobs(settings, given, target.dialect)
    if settings.signal != "agreement" and given:
        concessions.append(
            f"gives {given} logprobs a token, not {wanted}, so entropies are coarser"
        )
    elif settings.signal != "agreement" and not has_own_signal:
        concessions.append("gives no logprobs, so traces are scored by how far they agree")
    return settings.changed(**changes), concessions


async def probe(
    model: LeanChatOpenAI,
    settings: Settings,
    target: Target,
    messages: list[BaseMessage],
    **parameters: Any,
) -> list[str]:
    """Raise EndpointError for a fault of set-up, and return warnings for lesser ones."""
    server, dialect = f"The server at {settings.base_url}", target.dialect
    limit = 1 if dialect.has_all_logprobs else TRIAL_TOKENS
    try:
        for _ in range(2):  # After a reply that is too long, the limit goes by its older name.
            reply = await model.complete(messages, **scored(settings, 0, limit), **parameters)
            if reply.usage["completion_tokens"] <= limit:
                break
    except ContextOverflow:
        return []  # The question's doing, not the server's. Each trace will say so.
    except PictureTooLarge:
        raise
    except RequestFailed as failure:
        if is_about_reply_length(failure):
            return []
        raise EndpointError(f"{server} failed a short trial. {failure}") from None
    warnings = []
    if dialect.supports_full_method and settings.top_logprobs:
        first = reply.logprobs.top[0] if reply.logprobs else []
        if len(first) < settings.top_logprobs:
            raise TooManyLogprobs(settings, len(first), dialect)
        if (real := sum(value > MASKED for value in first)) < settings.top_logprobs:
            warnings.append(
                f"{server} masks all but {real} of {settings.top_logprobs} logprobs, which lowers "
                "entropies. Restart it with --logprobs-mode raw_logprobs."
            )
    if reply.usage["completion_tokens"] > limit:
        warnings.append(f"{server} ignores the limit on a reply's tokens, so a turn may run on.")
    return warnings
