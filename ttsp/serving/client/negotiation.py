"""The one negotiation, for our client and for users' models: retry with less until it passes."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from ...errors import EndpointError
from ...method.entropy import Logprobs
from ...settings import Settings
from ...tools.zoom import ZOOM_SCHEMA
from .dialects import Dialect
from .faults import (
    ContextOverflow,
    LayoutRefused,
    Refused,
    RequestFailed,
    TooManyLogprobs,
    diagnose,
    is_about_reply_length,
    reply_cap,
)
from .quirks import VLLMS_FIELDS, Payload, Quirks, adapted, chosen_fields, field_to_drop
from .sampling import as_payload, scored
from .transport import ServerFault, outage
from .uploads import has_tool_images

TRIAL_TOKENS = 16  # Some hosted models refuse a lower limit.
USUAL_CAPS = (20, 5, 0)

_ALTERNATING = re.compile(r"(?i)roles? must alternate")
# A call that we wrote, as a search's is, has no signed thought before it.
_ABOUT_CALLS = re.compile(r"(?i)role|signature|thinking")
_NO_TOOLS = re.compile(r"(?i)(?:not|n't) support (?:tool|function)")

Answer = TypeVar("Answer")
Complete = Callable[[Payload, Quirks], Awaitable[Logprobs | None]]
"""It sends a trial, and returns the logprobs of the reply."""


async def negotiate(complete: Complete, settings: Settings, model: str, known: Quirks) -> Quirks:
    """Retry with fewer features until the server accepts. Only a success is cached."""
    quirks, count = replace(known), settings.top_logprobs
    while True:
        try:
            logprobs = await complete(_trial(settings, model, count, quirks), quirks)
            break
        except TooManyLogprobs as refusal:
            if not count:
                raise
            count = refusal.cap if refusal.cap is not None and refusal.cap < count else _next(count)
            if count == 1:  # One candidate has no entropy.
                count = 0
        except RequestFailed as failure:
            if is_about_reply_length(failure):  # It took the request, and thought for too long.
                return _giving(count, settings, quirks)
            if quirks.takes_tools and re.search("tool|function", str(failure), re.IGNORECASE):
                quirks.takes_tools = False
            elif not quirks.refused.issuperset(VLLMS_FIELDS):  # It does not say what it objects to.
                quirks.refused |= set(VLLMS_FIELDS)
            elif count:
                count = _next(count)
            else:
                raise EndpointError(
                    f"The server at {settings.base_url} failed a short trial. {failure}"
                ) from None
    given = min(count, logprobs.top.shape[1]) if logprobs else 0
    return _giving(given if given > 1 else 0, settings, quirks)


def _giving(count: int, settings: Settings, quirks: Quirks) -> Quirks:
    """The run goes on to ask for `count`. A router might answer a second trial otherwise."""
    quirks.logprobs |= {settings.top_logprobs: count, count: count}
    return quirks


def _next(count: int) -> int:
    return next(cap for cap in USUAL_CAPS if cap < count)


def _trial(settings: Settings, model: str, logprobs: int, quirks: Quirks) -> Payload:
    """It asks for more than its limit allows, which shows whether the limit is obeyed."""
    messages = [{"role": "user", "content": "Count from 1 to 20."}]
    parameters = scored(settings.model_copy(update={"top_logprobs": logprobs}), 0, TRIAL_TOKENS)
    tools = {"tools": [ZOOM_SCHEMA], "tool_choice": "none"} if quirks.takes_tools else {}
    return {"model": model, "messages": messages, **as_payload(parameters), **tools}


async def around_refusals(
    send: Callable[[Payload], Awaitable[Answer]],
    payload: Payload,
    quirks: Quirks,
    settings: Settings,
    dialect: Dialect,
) -> Answer:
    """Drop what is refused, and try again. It is remembered only if the request then passes."""
    refused = quirks.refused
    while True:
        body = _body(quirks.capped(payload, settings), refused, settings, dialect)
        try:
            reply = await send(body)
        except Refused as refusal:
            meaning = diagnose(refusal, settings, dialect)
            if isinstance(meaning, ContextOverflow) and not dialect.supports_full_method:
                quirks.context_tokens = meaning.limit or quirks.context_tokens
            if isinstance(meaning, TooManyLogprobs):
                quirks.refused |= refused
            if meaning is not refusal:
                raise meaning from None
            limit = body.get("max_completion_tokens") or body.get("max_tokens") or 0
            if (cap := reply_cap(refusal)) and cap < limit:
                quirks.learn_cap(cap, settings)
                continue
            name = field_to_drop(refusal, body, dialect, settings)
            if name and name not in refused:
                refused |= {name}
                continue
            _learn_layout(refusal, body, quirks)
            raise
        except ServerFault as fault:  # As llama.cpp reports a template's complaint.
            if _ALTERNATING.search(str(fault)):
                _learn_layout(fault, body, quirks)
            raise
        quirks.refused |= refused
        return reply


async def require_health(
    send: Callable[[Payload], Awaitable[object]],
    model: str,
    quirks: Quirks,
    settings: Settings,
    dialect: Dialect,
) -> None:
    """If the smallest request fails too, this is an outage and no trace is to blame."""
    messages = [{"role": "user", "content": "Hello"}]
    smallest = {"model": model, "messages": messages, "max_completion_tokens": TRIAL_TOKENS}
    try:
        await send(_body(smallest, quirks.refused, settings, dialect))
    except (RequestFailed, ValueError) as error:
        raise outage(settings, str(error)) from None


def _body(
    payload: Payload, refused: frozenset[str], settings: Settings, dialect: Dialect
) -> Payload:
    """The user's `extra_body` has the last word."""
    extra = dict(settings.extra_body)
    if isinstance(given := extra.get("chat_template_kwargs"), dict):
        extra["chat_template_kwargs"] = payload.get("chat_template_kwargs", {}) | given
    wanted = {name: value for name, value in payload.items() if name not in extra}
    body = adapted(wanted, dialect, refused - chosen_fields(settings)) | extra
    return {name: value for name, value in body.items() if value is not None}


def _learn_layout(refusal: RequestFailed, body: Payload, quirks: Quirks) -> None:
    """Raises LayoutRefused if the conversation can be written in a way that may pass."""
    said, messages = str(refusal), body["messages"]
    has_replies = any(message["role"] == "tool" for message in messages)
    is_about_content = re.search("(?i)tool|role|content", said) and not _ALTERNATING.search(said)
    if is_about_content and has_tool_images(messages):
        quirks.takes_tool_images = False
    elif (has_replies and _ABOUT_CALLS.search(said)) or (
        "tools" in body and _NO_TOOLS.search(said)
    ):
        quirks.takes_tools = False
    else:
        return
    raise LayoutRefused(said) from None
