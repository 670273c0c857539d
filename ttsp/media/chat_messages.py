"""Reading a chat: its attachments, its question and its earlier turns, from any front end."""

import base64
import mimetypes
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, cast
from urllib.parse import quote

from langchain_core.messages import BaseMessage

from ..errors import InputError
from ..question import MAX_INSTRUCTIONS_LENGTH
from ..records import EarlierTurn

Message = BaseMessage | Mapping[str, Any]
Block = Mapping[str, Any]

_ROLES = {"human": "user", "ai": "assistant", "developer": "system"}
_TEXT_TYPES = ("text", "input_text", "output_text")
_IMAGE_TYPES = ("image", "image_url", "input_image")
_FILE_TYPES = ("file", "input_file", "document", "media")
# Where OpenAI, Anthropic, LangChain, Vercel's AI SDK and agent-chat-ui put each thing.
_NESTS = ("image_url", "source", "file", "metadata", "extras")
_CONTENT = ("base64", "data", "file_data", "image", "url", "file_url", "image_url")
_MEDIA_TYPE = ("mime_type", "mimeType", "media_type", "mediaType")
# How PDF, PNG, JPEG, GIF, WebP and TIFF files begin, for a block that does not give its type.
_BASE64_MARKS = ("JVBERi", "iVBORw", "/9j/", "R0lGOD", "UklGR", "SUkq", "TU0A")
_PATH = re.compile(r"(?i)\.(?:pdf|png|jpe?g|gif|webp|tiff?|bmp|heic|avif)(?:$|[?#])")
ONLY_AN_ID = "id:"
_NAME = ("filename", "name", "title")


def role_of(message: Message) -> str:
    if isinstance(message, BaseMessage):
        role = getattr(message, "role", message.type)
    else:
        role = message.get("role", message.get("type"))
    return _ROLES.get(role, str(role)) if isinstance(role, str) else ""


def text_of(message: Message) -> str:
    """Joined as LangChain's `message.text` is, for the blocks of any front end."""
    return "".join(str(b.get("text", "")) for b in _blocks(message) if b.get("type") in _TEXT_TYPES)


def attachments(messages: Sequence[Message]) -> list[list[str]]:
    """The images and PDFs of each user message that has any, oldest first.

    Some front ends send each picture as a message of its own. Those count as one.
    """
    groups: list[list[str]] = [[]]
    for message in messages:
        is_users = role_of(message) == "user"
        if is_users:
            groups[-1] += filter(None, map(_source, _blocks(message)))
        if not is_users or text_of(message).strip():
            groups.append([])
    return list(filter(None, groups))


def readable(sources: list[str]) -> list[str]:
    """Checked only for those that are chosen, so that an old one cannot spoil a whole chat."""
    if ONLY_AN_ID in sources:
        raise InputError("An attached image has only an id. Send its data or its URL instead.")
    return sources


def read_chat(messages: Sequence[Message], schema: object = None) -> dict[str, Any]:
    """The graph's input: the user's last words, about the latest images that they sent."""
    # An older one is only warned of, since a thread cannot take it back.
    users = [at for at, message in enumerate(messages) if role_of(message) == "user"]
    latest = messages[max(users, default=0) :]
    if alone := [cause for cause, is_beside in _unread(latest) if not is_beside]:
        raise InputError(alone[0])
    if not (images := attachments(messages)):
        raise InputError("No user message has an image. Attach one as an image or file block.")
    turns = _turns(messages[: users[-1] + 1])
    # Words that have been answered already are not the question.
    question = turns.pop()["text"] if turns and turns[-1]["speaker"] == "user" else ""
    turns += [turn for turn in _turns(latest) if turn["speaker"] == "tool"]
    sources = readable(images[-1])
    if not question and schema is None:
        raise InputError("The question is empty. Say what you want to know about the image.")
    return {
        "image": sources,
        "question": question,
        "earlier_turns": turns,
        "answer_schema": schema,
        "instructions": instructions_of(messages)[:MAX_INSTRUCTIONS_LENGTH],
    }


def left_out(messages: Sequence[Message]) -> list[str]:
    """What of a chat the traces would not get. The proxy refuses it, and the graph warns."""
    causes = [cause for cause, _ in _unread(messages)]
    length = len(instructions_of(messages))
    if length > MAX_INSTRUCTIONS_LENGTH and attachments(messages):
        causes.append(
            f"The system messages have {length:,} characters, and traces can be given only "
            f"{MAX_INSTRUCTIONS_LENGTH:,}."
        )
    return causes


def passed_over(messages: Sequence[Message]) -> list[str]:
    """Names for what is no part of the question. To refuse it would spoil the rest of the chat."""
    if not (groups := attachments(messages)):
        return []
    blocks = (block for message in messages for block in _blocks(message))
    has_older = sum(b.get("type") in _IMAGE_TYPES + _FILE_TYPES for b in blocks) > len(groups[-1])
    is_prefilled = role_of(messages[-1]) == "assistant" and bool(text_of(messages[-1]))
    return ["earlier_attachments"] * has_older + ["prefill"] * is_prefilled


def _turns(messages: Sequence[Message]) -> list[EarlierTurn]:
    said = ((role_of(message), text_of(message).strip()) for message in messages)
    return [
        EarlierTurn(speaker=cast(Any, role), text=text)
        for role, text in said
        if text and role in ("user", "assistant", "tool")
    ]


def instructions_of(messages: Sequence[Message]) -> str:
    told = (text_of(message).strip() for message in messages if role_of(message) == "system")
    return "\n\n".join(filter(None, told))


def _unread(messages: Sequence[Message]) -> Iterator[tuple[str, bool]]:
    """Why an attachment since the latest images is not read, and whether it came beside them."""
    has_met_images = False
    for message in reversed(messages):
        role, blocks = role_of(message), _blocks(message)
        if has_met_images and (role != "user" or text_of(message).strip()):
            return
        others = [block for block in blocks if role != "user" or not _source(block)]
        has_met_images |= len(others) < len(blocks)
        causes = filter(None, (_why_unread(block, role) for block in others))
        yield from ((cause, has_met_images) for cause in causes)


def _why_unread(block: Block, role: str) -> str | None:
    kind = str(block.get("type"))[:40]
    if kind == "tool_result":  # Anthropic nests a tool's reply in a user message.
        return next(filter(None, (_why_unread(part, "tool") for part in _blocks(block))), None)
    if kind in _TEXT_TYPES or (role != "user" and kind not in _IMAGE_TYPES + _FILE_TYPES):
        return None
    if role != "user":
        return f"A {role[:20]} message has an attachment. Only those of user messages are read."
    if kind not in _FILE_TYPES:
        return f"A part of the type `{kind}` cannot be read. Send text, images and PDFs."
    name = _find(block, _NAME)[1][:200] or _find(block, _MEDIA_TYPE)[1][:100] or "A file"
    if not _find(block, _CONTENT)[1]:
        return f"{name} has only an id, such as `file_id`. Send its data instead."
    return f"{name} is neither an image nor a PDF, and cannot be read. Save it as one."


def _find(block: Block, keys: tuple[str, ...]) -> tuple[str, str]:
    """The first of these keys that has a text, wherever the front end nests it, and that text."""
    places = [block, *(block[key] for key in _NESTS if isinstance(block.get(key), Mapping))]
    found = ((key, place.get(key)) for key in keys for place in places)
    texts = ((k, base64.b64encode(v).decode() if isinstance(v, bytes) else v) for k, v in found)
    return next(((key, text) for key, text in texts if text and isinstance(text, str)), ("", ""))


def _blocks(message: Message) -> list[Block]:
    content = message.content if isinstance(message, BaseMessage) else message.get("content")
    parts = content if isinstance(content, list) else [content]
    blocks = ({"type": "text", "text": part} if isinstance(part, str) else part for part in parts)
    return [block for block in blocks if isinstance(block, Mapping)]


def _source(block: Block) -> str | None:
    """An attachment as a URL or a path, or None if it is neither an image nor a PDF."""
    if block.get("type") not in _IMAGE_TYPES + _FILE_TYPES:
        return None
    (key, content), name = _find(block, _CONTENT), _find(block, _NAME)[1]
    declared = re.match(r"data:([^;,]*)", content)
    kind = (
        _find(block, _MEDIA_TYPE)[1]
        or (declared and declared[1])
        or mimetypes.types_map.get(PurePath(name).suffix.lower())
        or ""
    )
    is_inline = declared or ("url" not in key and not re.search("[.:]", content[:2000]))
    data = content.partition(",")[2] if declared else content  # Base64 has no dot or colon.
    if block["type"] in _FILE_TYPES:
        is_untyped = kind in ("", "application/octet-stream")
        by_content = is_untyped and (
            data.startswith(_BASE64_MARKS) if is_inline else _PATH.search(content)
        )
        if not content or not (kind.startswith(("image/", "application/pdf")) or by_content):
            return None
    if not content:
        return ONLY_AN_ID
    return (
        f"data:;name={quote(name[:200], errors='replace')};base64,{data}" if is_inline else content
    )
