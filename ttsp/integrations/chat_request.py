"""An OpenAI chat request: the fields that are honoured, refused, or named as having no effect."""

import re
import secrets
from dataclasses import dataclass
from typing import Any

import msgspec

from ..errors import InputError
from ..fields.schema import Schema, check_schema
from ..media.chat_messages import attachments, passed_over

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
_NOTHING_IS_STORED = "TTSP stores no responses, so send the whole chat as `input`, with `store` off"
CLIENTS_OWN = ("custom", "namespace")
"""The client runs these tools, and TTSP calls none of a client's, so they can be passed over."""
REFUSED_OF_RESPONSES = {
    "previous_response_id": _NOTHING_IS_STORED,
    "conversation": _NOTHING_IS_STORED,
    "prompt": "TTSP stores no prompts, so send `instructions`",
    "background": "TTSP stores no responses, so wait for the reply or stream it",
}
RESULT_TOOL = "final_"
"""As in `final_result` and `final_answer`, through which agent libraries take their output."""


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
            fields = _as_chat_fields(fields)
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


def _as_chat_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """A request to `/v1/responses`, put as the chat request that means the same."""
    for name, reason in REFUSED_OF_RESPONSES.items():
        if fields.get(name):
            raise InputError(f"`{name}` cannot be honoured: {reason}.")
    if not fields.get("input"):
        raise InputError("A request needs `input`.")
    chat = {name: value for name, value in fields.items() if name not in REFUSED_OF_RESPONSES}
    try:
        chat["messages"] = _messages(chat.pop("instructions", None), chat.pop("input"))
        if limit := chat.pop("max_output_tokens", None):
            chat["max_tokens"] = limit
        if shape := (chat.pop("text", None) or {}).get("format"):
            chat["response_format"] = {"type": shape["type"], "json_schema": shape}
        if chat.get("tools"):
            chat["tools"] = [
                _function(tool) for tool in chat["tools"] if tool["type"] not in CLIENTS_OWN
            ]
        if isinstance(chat.get("tool_choice"), dict):
            chat["tool_choice"] = _function(chat["tool_choice"])
    except (KeyError, TypeError, AttributeError):
        raise InputError("`input`, `text`, `tools` or `tool_choice` is malformed.") from None
    return chat


def _messages(instructions: object, given: Any) -> list[dict[str, Any]]:
    """Their content needs no change, since a chat's reader knows `input_image` and the like."""
    messages = [{"role": "system", "content": instructions}] if instructions else []
    for item in [{"role": "user", "content": given}] if isinstance(given, str) else given:
        match item.get("type", "message"):
            case "message":
                messages.append({"role": item["role"], "content": item["content"]})
            case "function_call_output":
                messages.append({"role": "tool", "content": item["output"]})
            case "function_call" | "reasoning":
                pass
            case "item_reference":
                raise InputError(f"An `item_reference` cannot be honoured: {_NOTHING_IS_STORED}.")
            case other:
                raise InputError(f"An input item of the type `{str(other)[:40]}` cannot be read.")
    return messages


def _function(tool: dict[str, Any]) -> dict[str, Any]:
    if tool["type"] != "function":
        raise InputError(f"A tool of the type `{str(tool['type'])[:40]}` cannot be honoured.")
    return {"type": "function", "function": tool}


@dataclass(frozen=True)
class Structure:
    """The structured output that a request asks for: by `response_format`, or a forced tool."""

    schema: Schema
    tool: str | None = None

    def message(self, answer: str) -> dict[str, Any]:
        if self.tool is None:
            return {"content": answer}
        function = {"name": self.tool, "arguments": answer}
        call = {"index": 0, "id": f"call_{secrets.token_hex(12)}", "type": "function"}
        return {"content": None, "tool_calls": [call | {"function": function}]}


def structure_of(request: ChatRequest) -> Structure | None:
    try:
        if function := _forced_function(request.tools or [], request.tool_choice):
            about = {"description": function["description"]} if function.get("description") else {}
            schema = about | function.get("parameters", {"type": "object"})
            return Structure(check_schema(schema), str(function["name"]))
        response_format: dict[str, Any] = request.response_format or {"type": "text"}
        match response_format["type"]:
            case "text":
                return None
            case "json_object":
                return Structure({"type": "object"})
            case "json_schema":
                return Structure(check_schema(response_format["json_schema"]["schema"]))
    except (KeyError, TypeError, AttributeError):
        raise InputError("`response_format`, `tools` or `tool_choice` is malformed.") from None
    raise InputError("The `type` of `response_format` must be text, json_object or json_schema.")


def _forced_function(tools: list[dict[str, Any]], choice: str | dict[str, Any] | None) -> Any:
    if choice in (None, "auto", "none"):
        return None
    functions = [tool["function"] for tool in tools if tool["type"] != "custom"]
    if isinstance(choice, dict):
        functions = [one for one in functions if one["name"] == choice["function"]["name"]]
    elif len(functions) > 1:  # TTSP calls no tool of a client's, so it can only give the result.
        functions = [one for one in functions if one["name"].startswith(RESULT_TOOL)]
    if len(functions) != 1:
        raise InputError("`tool_choice` must force exactly one of the `tools`.")
    return functions[0]
