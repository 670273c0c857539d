"""An OpenAI chat request: the fields that are honoured, refused, or named as having no effect."""

import re
from typing import Any

import msgspec

from ..errors import InputError
from ..media.chat_messages import attachments, passed_over
from .responses_request import as_chat_fields

# Without these, the reply would not be of the kind that was asked for.
_NO_LOGPROBS = "an answer that was voted on has no logprobs"
REFUSED = {
    "logprobs": _NO_LOGPROBS,
    "top_logprobs": _NO_LOGPROBS,
    "logit_bias": "TTSP chooses how its traces are sampled",
    "audio": "the reply is text",
    "functions": "send `tools`, and force one with `tool_choice`",
    "web_search_options": "TTSP does not search the web",
    **dict.fromkeys(
        ("guided_json", "guided_choice", "guided_regex", "guided_grammar", "structured_outputs"),
        "send `response_format`",
    ),
}


class ChatRequest(msgspec.Struct):
    model: str
    messages: list[dict[str, Any]]
    stream: bool | None = None
    stream_options: dict[str, Any] | None = None
    n: int | None = None
    stop: str | list[str] | None = None
    modalities: list[str] | None = None
    max_tokens: int | None = None
    max_completion_tokens: int | None = None
    response_format: dict[str, Any] | None = None
    tools: list[dict[str, Any]] | None = None
    tool_choice: str | dict[str, Any] | None = None


def read_request(body: bytes, is_for_responses: bool) -> tuple[ChatRequest, list[str]]:
    """With the names of its other fields, such as `temperature`, which the method itself sets."""
    try:
        fields = msgspec.json.decode(body, type=dict[str, Any])
        if is_for_responses:
            fields = as_chat_fields(fields)
        request = msgspec.convert(fields, ChatRequest)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError(f"The body is no chat completion request: {error}") from None
    if not request.messages or request.n not in (None, 1):
        raise InputError("A request needs `messages`, and gets one choice: leave `n` at 1.")
    if set(request.modalities or []) - {"text"}:
        raise InputError("`modalities` cannot be honoured: the reply is text.")
    for name, reason in REFUSED.items():
        if fields.get(name) or (name == "web_search_options" and fields.get(name) is not None):
            raise InputError(f"`{name}` cannot be honoured: {reason}.")
    others = fields.keys() - {*ChatRequest.__struct_fields__, *REFUSED}
    is_forced = request.tool_choice not in (None, "auto", "none")
    if request.tools and (not is_forced or len(request.tools) > 1):
        others.add("tools")
    if is_forced or (request.response_format or {}).get("type", "text") != "text":
        others |= fields.keys() & {"stop"}
    if is_forced:
        others |= fields.keys() & {"response_format"}
    if attachments(request.messages):
        others |= fields.keys() & {"max_tokens", "max_completion_tokens"}
    given = [name for name in others if fields[name] is not None] + passed_over(request.messages)
    return request, sorted(name for name in given if re.fullmatch(r"\w{1,40}", name, re.ASCII))[:40]
