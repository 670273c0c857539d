"""Reading a chat: its attachments, its question and its earlier turns, from any front end."""

import base64
import mimetypes
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any
from urllib.parse import quote

from langchain_core.messages import BaseMessage

from ..method.errors import InputError
from ..method.records import EarlierTurn

Message = BaseMessage | Mapping[str, Any]
Block = Mapping[str, Any]

_ROLES = {"human": "user", "ai": "assistant", "developer": "system"}
_IMAGE_TYPES = ("image", "image_url", "input_image")
_FILE_TYPES = ("file", "input_file", "document", "media")
# Where OpenAI, Anthropic, LangChain, Vercel's AI SDK and agent-chat-ui put each thing.
_NESTS = ("image_url", "source", "file", "metadata", "extras")
_CONTENT = ("base64", "data", "file_data", "image", "url", "image_url")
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
    kinds = ("text", "input_text", "output_text")
    return "".join(str(b.get("text", "")) for b in _blocks(message) if b.get("type") in kinds)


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
    if not (images := attachments(messages)):
        raise InputError("No user message has an image. Attach one as an image or file block.")
    last = max(at for at, message in enumerate(messages) if role_of(message) == "user")
    turns = [
        EarlierTurn(speaker="user" if role == "user" else "assistant", text=text)
        for message in messages[: last + 1]
        if (role := role_of(message)) in ("user", "assistant")
        and (text := text_of(message).strip())
    ]
    # Words that have been answered already are not the question.
    question = turns.pop()["text"] if turns and turns[-1]["speaker"] == "user" else ""
    sources = readable(images[-1])
    if not question and schema is None:
        raise InputError("The question is empty. Say what you want to know about the image.")
    return {"image": sources, "question": question, "earlier_turns": turns, "answer_schema": schema}


def _blocks(message: Message) -> list[Block]:
    content = message.content if isinstance(message, BaseMessage) else message.get("content")
    parts = content if isinstance(content, list) else [content]
    blocks = ({"type": "text", "text": part} if isinstance(part, str) else part for part in parts)
    return [block for block in blocks if isinstance(block, Mapping)]


def _source(block: Block) -> str | None:
    """An attachment as a URL or a path, or None if it is neither an image nor a PDF."""
    if block.get("type") not in _IMAGE_TYPES + _FILE_TYPES:
        return None
    places = [block, *(block[key] for key in _NESTS if isinstance(block.get(key), Mapping))]

    def find(keys: tuple[str, ...]) -> tuple[str, str]:
        found = ((key, place.get(key)) for key in keys for place in places)
        texts = ((k, base64.b64encode(v).decode() if isinstance(v, bytes) else v) for k, v in found)
        return next(
            ((key, text) for key, text in texts if text and isinstance(text, str)), ("", "")
        )

    (key, content), name = find(_CONTENT), find(_NAME)[1]
    declared = re.match(r"data:([^;,]*)", content)
    kind = (
        find(_MEDIA_TYPE)[1]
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
