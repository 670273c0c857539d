"""What one model on one server has been found to refuse, and requests rewritten around that."""

import logging
import re
import time
from dataclasses import dataclass, field
from typing import Any

from ...errors import EndpointError
from ...settings import QUICK, RunSettings, Settings
from .dialects import VLLM, Dialect
from .faults import Refused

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


@dataclass
class Quirks:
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
        if chosen_fields(settings) & _REPLY_LIMITS:
            raise EndpointError(f"{allowed}.\nPass --turn-tokens {cap}.")
        if cap != self.reply_tokens:
            logging.getLogger("ttsp").warning(f"{allowed}, so a longer turn will be cut off.")
        self.reply_tokens = cap

    def capped(self, payload: Payload, settings: Settings) -> Payload:
        asked = payload.get("max_completion_tokens")
        if not (asked and self.reply_tokens) or chosen_fields(settings) & _REPLY_LIMITS:
            return payload
        return payload | {"max_completion_tokens": min(asked, self.reply_tokens)}


def adapted(payload: Payload, dialect: Dialect, refused: frozenset[str]) -> Payload:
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


def chosen_fields(settings: Settings) -> set[str]:
    """The fields and settings to which the user gave a value. They are never dropped or lowered."""
    own = RunSettings.model_fields
    names = own.keys() & {*DISPENSABLE, "turn_tokens"}
    preset = QUICK if settings.preset == "quick" else {}
    chosen = {n for n in names if getattr(settings, n) not in (own[n].default, preset.get(n))}
    return chosen | set(settings.extra_body)


def field_to_drop(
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
    if name in chosen_fields(settings):
        raise EndpointError(
            f"The server at {settings.base_url} refuses {name}, which you have set: "
            f"{refusal.detail}\nLeave it unset."
        )
    return name
