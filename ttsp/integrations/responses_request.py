"""A request to `/v1/responses`, put as the chat request that means the same."""

from typing import Any

from ..errors import InputError

_NOTHING_IS_STORED = "TTSP stores no responses, so send the whole chat as `input`, with `store` off"
CLIENTS_OWN = ("custom", "namespace")
"""The client runs these tools, and TTSP calls none of a client's, so they can be passed over."""
REFUSED = {
    "previous_response_id": _NOTHING_IS_STORED,
    "conversation": _NOTHING_IS_STORED,
    "prompt": "TTSP stores no prompts, so send `instructions`",
    "background": "TTSP stores no responses, so wait for the reply or stream it",
}


def as_chat_fields(fields: dict[str, Any]) -> dict[str, Any]:
    for name, reason in REFUSED.items():
        if fields.get(name):
            raise InputError(f"`{name}` cannot be honoured: {reason}.")
    if not fields.get("input"):
        raise InputError("A request needs `input`.")
    chat = {name: value for name, value in fields.items() if name not in REFUSED}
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
