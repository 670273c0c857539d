"""How images travel in a request: as bytes, or by a uuid that the server remembers."""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from typing import Any

Message = dict[str, Any]

REMEMBERED_UPLOADS = 4096
RECENT_TRIES = 24
MISSES_BEFORE_GIVING_UP = 16
REST_SECONDS = 600


class Uploads:
    """The images that the server has been sent, and so may still hold."""

    def __init__(self) -> None:
        self._uuids: OrderedDict[str, None] = OrderedDict()
        self._missed: deque[bool] = deque(maxlen=RECENT_TRIES)
        self._resting_until = -math.inf

    def held(self, messages: list[Message]) -> set[str]:
        if time.monotonic() < self._resting_until:
            return set()
        return {uuid for uuid in _uuids_in(messages) if uuid in self._uuids}

    def record(self, messages: list[Message], omitted: set[str]) -> None:
        if omitted:
            self._missed.append(False)
        for uuid in _uuids_in(messages):
            self._uuids[uuid] = None
            self._uuids.move_to_end(uuid)
        while len(self._uuids) > REMEMBERED_UPLOADS:
            self._uuids.popitem(last=False)

    def miss(self) -> None:
        """The images stay known, since the server has them again once the resend arrives."""
        # A server whose cache is off or too small doubles the requests, despite a chance hit.
        # It gets another try later, since a restart causes a burst of misses too.
        self._missed.append(True)
        if sum(self._missed) >= MISSES_BEFORE_GIVING_UP:
            self._missed.clear()
            self._resting_until = time.monotonic() + REST_SECONDS


def without_bytes(messages: list[Message], uuids: set[str]) -> list[Message]:
    return _map_images(
        messages, lambda i: {**i, "image_url": None} if i.get("uuid") in uuids else i
    )


def without_uuids(messages: list[Message]) -> list[Message]:
    return _map_images(messages, lambda i: {"type": "image_url", "image_url": i["image_url"]})


def has_tool_images(messages: list[Message]) -> bool:
    return any(message["role"] == "tool" and _images(message) for message in messages)


def _images(message: Message) -> list[Message]:
    content = message.get("content")
    return [p for p in content if p["type"] == "image_url"] if isinstance(content, list) else []


def _uuids_in(messages: list[Message]) -> list[str]:
    return [image["uuid"] for message in messages for image in _images(message) if "uuid" in image]


def _map_images(messages: list[Message], change: Callable[[Message], Message]) -> list[Message]:
    return [
        {**m, "content": [change(p) if p["type"] == "image_url" else p for p in m["content"]]}
        if _images(m)
        else m
        for m in messages
    ]
