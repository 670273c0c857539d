"""What the gateway reads off a chat request, to choose its slot or to refuse it."""

import hashlib
import re
from typing import Any

import msgspec

Body = dict[str, Any]


def prefix_of(body: Body) -> str | None:
    """A name for all that the model reads up to the end of the first message's images."""
    for at, message in enumerate(body["messages"]):
        parts = message["content"] if isinstance(message.get("content"), list) else []
        if images := [n for n, part in enumerate(parts) if part.get("type") == "image_url"]:
            opening = [body.get("tools"), body.get("chat_template_kwargs"), body["messages"][:at]]
            named = msgspec.json.encode([*opening, parts[: images[-1] + 1]])
            return hashlib.sha256(named).hexdigest()
    return None


def mark_of(message: Body) -> str | None:
    """A tool call's numbers, which stay the same however a client writes the call back."""
    calls = [str(call["function"]["arguments"]) for call in message.get("tool_calls") or []]
    calls += str(message.get("content")).split("<tool_call>")[1:]
    return " ".join(re.findall(r"\d+", " ".join(calls))) if calls else None


def names_remote_media(body: Body) -> bool:
    """llama.cpp would fetch a URL for whoever asks."""
    lists = (m["content"] for m in body["messages"] if isinstance(m.get("content"), list))
    media = (value for parts in lists for part in parts for value in part.values())
    urls = (str(one.get("url", one.get("data", ""))) for one in media if isinstance(one, dict))
    return any(re.match(r"(?i)\s*(?:http|file:)", url) for url in urls)
