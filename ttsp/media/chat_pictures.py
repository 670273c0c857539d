"""Keeping a chat's attachments out of the checkpoints of a turn, each of which would repeat them.

While a turn runs, an attachment lies in the image store and its message holds a small preview.
The turn's last step puts the original back.
"""

import base64
import hashlib
import re
from collections.abc import Callable, Sequence
from typing import Any

from langchain_core.messages import BaseMessage

from .chat_messages import role_of
from .images.store import ImageStore
from .previews import preview_of

ORIGINALS = "ttsp_originals"
"""In a block that holds previews: the digest of each key's original."""
LEAST_CHARACTERS = 50_000
_DATA_URL = re.compile(r"(?:data:[^,]{0,2000},)?")
Block = dict[str, Any]


def with_previews(messages: Sequence[BaseMessage], store: ImageStore) -> list[BaseMessage]:
    """Only the messages that change."""

    def put_away(block: Block) -> Block:
        previews, originals = {}, {}
        for key, text in block.items():
            if isinstance(text, str) and key != "text" and len(text) >= LEAST_CHARACTERS:
                head, data = _split(text)
                if data is not None:
                    originals[key] = digest = hashlib.sha256(data).hexdigest()
                    if store.files.read(digest) != data:
                        store.files.write(digest, data)
                    previews[key] = head + preview_of(data)
        return block | previews | {ORIGINALS: originals} if originals else block

    changed = (_with_blocks(one, put_away) for one in messages if role_of(one) == "user")
    return [one for one in changed if one is not None]


def with_originals(messages: Sequence[BaseMessage], store: ImageStore) -> list[BaseMessage]:
    """All of the messages. Those that held no preview are the same objects."""

    def put_back(block: Block) -> Block:
        whole = {key: part for key, part in block.items() if key != ORIGINALS}
        for key, digest in block.get(ORIGINALS, {}).items():
            whole[key] = _split(block[key])[0] + base64.b64encode(store.read(digest)).decode()
        return whole

    return [_with_blocks(message, put_back) or message for message in messages]


def _split(text: str) -> tuple[str, bytes | None]:
    """Any head of a data URL, and the bytes if the text can be written again from them."""
    head = next(_DATA_URL.finditer(text))[0]
    try:
        data = base64.b64decode(text[len(head) :], validate=True)
    except ValueError:
        return head, None
    return head, data if head + base64.b64encode(data).decode() == text else None


def _with_blocks(message: BaseMessage, change: Callable[[Block], Block]) -> BaseMessage | None:
    """None if nothing changes. Front ends nest their blocks in several ways."""

    def changed(part: Any) -> Any:
        if not isinstance(part, dict):
            return part
        return change({key: changed(inner) for key, inner in part.items()})

    if isinstance(message.content, str):
        return None
    content = list(map(changed, message.content))
    return None if content == message.content else message.model_copy(update={"content": content})
