"""What one model on one server has been found to refuse, and requests rewritten around that."""

import re
import time
from dataclasses import dataclass, field
from typing import Any

from ...method.errors import EndpointError
from ...method.settings import RunSettings, Settings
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


@dataclass
class Quirks:
    refused: frozenset[str] = frozenset()
    takes_tools: bool = True
    takes_tool_images: bool = True
    context_tokens: int | None = None
    logprobs: dict[int, int] = field(default_factory=dict)
    """How many it gives, by how many were asked for."""
    learned: float = field(default_factory=time.monotonic)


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
    return body


def field_to_drop(
    refusal: Refused, body: Payload, dialect: Dialect, settings: Settings
) -> str | None:
    """The field without which `body` may pass. One that the user chose is never dropped."""
    if body.get("response_format", {}).get("type") == BOUNDED_SCHEMA:
        return BOUNDED_SCHEMA
    if dialect.is_exact or refusal.status not in (400, 422):
        return None
    said = refusal.detail.lower()
    named = (n for n in DISPENSABLE if n in body and re.search(n.replace("_", "[_ ]?"), said))
    name = next(named, None)
    default = RunSettings.model_fields[name].default if name in RunSettings.model_fields else None
    if name and (name in settings.extra_body or getattr(settings, name, None) != default):
        raise EndpointError(
            f"The server at {settings.base_url} refuses {name}, which you have set: "
            f"{refusal.detail}\nLeave it unset."
        )
    return name
