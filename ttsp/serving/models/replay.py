"""A conversation between the negotiation's plain data and a provider's own messages.

A provider wants its reply back as it came, with its signed thoughts and its own ids for calls.
"""

import base64
import json
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, ToolMessage, convert_to_messages

from ..client.negotiation import Payload
from .base import NATIVE

_ROLES = {"human": "user", "ai": "assistant"}
_BYTES = "__bytes__"
_ORIGIN = ("model_provider", "output_version", "model_name", "id")


def as_plain(message: BaseMessage) -> Payload:
    """The negotiation reads its role and content. The message itself rides along."""
    if not isinstance(message.content, str):  # Only vLLM takes an image's uuid.
        blocks: Any = message.content
        content = [{key: part for key, part in block.items() if key != "uuid"} for block in blocks]
        message = message.model_copy(update={"content": content})
    role = _ROLES.get(message.type, message.type)
    return {"role": role, "content": message.content, "message": message}


def as_native(reply: AIMessage, model: str) -> str | None:
    """None where the reply's text and calls say it all, or the trace ends with it."""
    extras = {k: part for k, part in reply.additional_kwargs.items() if part and k != "tool_calls"}
    if not (reply.tool_calls and (extras or isinstance(reply.content, list))):
        return None
    parts = {
        "content": reply.content,
        "additional_kwargs": extras,
        "tool_calls": reply.tool_calls,
        "response_metadata": {k: v for k, v in reply.response_metadata.items() if k in _ORIGIN},
    }
    return json.dumps({"model": model, "message": parts}, default=_written)


def as_sent(messages: list[Payload], model: str) -> list[BaseMessage]:
    """With each of this model's own replies in place of our account of it."""
    sent: list[BaseMessage] = []
    own_ids: dict[str | None, str | None] = {}
    for plain in messages:
        message = plain.get("message") or convert_to_messages([plain])[0]
        if isinstance(message, AIMessage) and NATIVE in message.additional_kwargs:
            native = json.loads(message.additional_kwargs[NATIVE], object_hook=_restored)
            ours, theirs = message.tool_calls, native["message"]["tool_calls"]
            message = message.model_copy(update={"additional_kwargs": {}})
            if native["model"] == model and len(ours) == len(theirs):
                own_ids |= {a["id"]: b["id"] for a, b in zip(ours, theirs, strict=True)}
                message = AIMessage(**native["message"])
        elif isinstance(message, ToolMessage) and message.tool_call_id in own_ids:
            message = message.model_copy(update={"tool_call_id": own_ids[message.tool_call_id]})
        sent.append(message)
    return sent


def _written(value: object) -> object:
    return {_BYTES: base64.b64encode(value).decode()} if isinstance(value, bytes) else str(value)


def _restored(members: dict[str, Any]) -> Any:
    return base64.b64decode(members[_BYTES]) if members.keys() == {_BYTES} else members
