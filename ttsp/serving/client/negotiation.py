"""The one negotiation, for our client and for users' models: retry with less until it passes."""

import logging
import re
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ...errors import EndpointError
from ...method.entropy import Logprobs
from ...settings import QUICK, RunSettings, Settings
from ...tools.zoom import ZOOM_SCHEMA
from .dialects import VLLM, Dialect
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
from .sampling import as_payload, scored
from .transport import ServerFault, outage
from .uploads import has_tool_images

Payload = dict[str, Any]

VLLMS_FIELDS = ("top_k", "min_p", "repetition_penalty", "chat_template_kwargs")
# A refusal may name several. The one that matters least goes first.
DISPENSABLE = (
    *VLLMS_FIELDS,
    "presence_penalty",
    "frequency_penalty",
    "top_p",
    "seed",
    "max_completion_tokens",
    "response_format",
    "tool_choice",
    "temperature",
)
BOUNDED_SCHEMA = "structural_tag"
MOST_SPACES = 20
_REPLY_LIMITS = {"turn_tokens", "max_tokens", "max_completion_tokens"}
# Gemini 3 signs its calls. We replay them from records, which this mark stands for.
UNSIGNED_CALLS = "thought_signature"
_NO_SIGNATURE = {"google": {UNSIGNED_CALLS: "skip_thought_signature_validator"}}
TRIAL_TOKENS = 16  # Some hosted models refuse a lower limit.
USUAL_CAPS = (20, 5, 0)

_ALTERNATING = re.compile(r"(?i)roles? must alternate")
# A call that we wrote, as a search's is, has no signed thought before it.
_ABOUT_CALLS = re.compile(r"(?i)role|signature|thinking")
_NO_TOOLS = re.compile(r"(?i)(?:not|n't) support (?:tool|function)")


@dataclass
class Quirks:
    """What one model on one server has been found to refuse."""

    refused: frozenset[str] = frozenset()
    takes_tools: bool = True
    takes_tool_images: bool = True
    context_tokens: int | None = None
    reply_tokens: int | None = None
    logprobs: dict[int, int] = field(default_factory=dict)
    """How many it gives, by how many were asked for."""
    learned: float = field(default_factory=time.monotonic)

    def learn_cap(self, cap: int, settings: Settings) -> None:
        allowed = f"The server at {settings.base_url} allows replies of only {cap:,} tokens"
        if _chosen_fields(settings) & _REPLY_LIMITS:
            raise EndpointError(f"{allowed}.\nPass --turn-tokens {cap}.")
        if cap != self.reply_tokens:
            logging.getLogger("ttsp").warning(f"{allowed}, so a longer turn will be cut off.")
        self.reply_tokens = cap

    def capped(self, payload: Payload, settings: Settings) -> Payload:
        asked = payload.get("max_completion_tokens")
        if not (asked and self.reply_tokens) or _chosen_fields(settings) & _REPLY_LIMITS:
            return payload
        return payload | {"max_completion_tokens": min(asked, self.reply_tokens)}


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
            name = _field_to_drop(refusal, body, dialect, settings)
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
    body = _adapted(wanted, dialect, refused - _chosen_fields(settings)) | extra
    return {name: value for name, value in body.items() if value is not None}


def _adapted(payload: Payload, dialect: Dialect, refused: frozenset[str]) -> Payload:
    renames = dict(dialect.renames)
    if "max_completion_tokens" in refused:
        renames["max_completion_tokens"] = "max_tokens"
    body = {renames.get(k, k): v for k, v in payload.items() if k in renames or k not in refused}
    schema = body.get("response_format", {}).get("json_schema", {}).get("schema")
    if schema and dialect is VLLM and BOUNDED_SCHEMA not in refused:
        # Under a plain schema, vLLM lets a greedy decoder write white space for ever.
        shape = {"type": "json_schema", "json_schema": schema, "max_whitespace_cnt": MOST_SPACES}
        body["response_format"] = {"type": BOUNDED_SCHEMA, "format": shape}
    if body.get("tool_choice") == "none" and not (dialect.none_keeps_tools or schema):
        body["tool_choice"] = "auto"
    if UNSIGNED_CALLS in refused:
        body["messages"] = list(map(_with_signed_calls, body["messages"]))
    return body


def _with_signed_calls(message: Payload) -> Payload:
    calls = [call | {"extra_content": _NO_SIGNATURE} for call in message.get("tool_calls", [])]
    return message | {"tool_calls": calls} if calls else message


def _chosen_fields(settings: Settings) -> set[str]:
    """The fields and settings to which the user gave a value. They are never dropped or lowered."""
    own = RunSettings.model_fields
    names = own.keys() & {*DISPENSABLE, "turn_tokens"}
    preset = QUICK if settings.preset == "quick" else {}
    chosen = {n for n in names if getattr(settings, n) not in (own[n].default, preset.get(n))}
    return chosen | set(settings.extra_body)


def _field_to_drop(
    refusal: Refused, body: Payload, dialect: Dialect, settings: Settings
) -> str | None:
    """The field without which `body` may pass. One that the user chose is never dropped."""
    if body.get("response_format", {}).get("type") == BOUNDED_SCHEMA:
        return BOUNDED_SCHEMA
    if dialect.supports_full_method or refusal.status not in (400, 404, 422):
        return None
    said = refusal.detail.lower()
    if UNSIGNED_CALLS in said:
        return UNSIGNED_CALLS
    named = (n for n in DISPENSABLE if n in body and re.search(n.replace("_", "[_ ]?"), said))
    name = next(named, None)
    if name in _chosen_fields(settings):
        raise EndpointError(
            f"The server at {settings.base_url} refuses {name}, which you have set: "
            f"{refusal.detail}\nLeave it unset."
        )
    return name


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
