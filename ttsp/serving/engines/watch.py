"""Watching llama.cpp at work on a request: how far it has read, and whether it has begun to loop.

Its stream leaves out the logprobs of some tokens, so the slot is polled instead.
"""

import asyncio
import hashlib
import math
import re
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from ...answers.loops import before_the_loop

# What the gateway reads off a chat request, to choose its slot or to refuse it.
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


POLL_SECONDS = 0.5
IMAGE_TO_TEXT_COST = 2.5
"""Of a token. The engine is silent while it reads an image, so progress is reckoned from text."""


@dataclass
class Prefill:
    """The progress of one prompt."""

    total: int
    began: float = field(default_factory=time.monotonic)
    _done: int = 0
    _seen: float = 0.0
    _seconds_a_token: float = 0.0

    def note(self, done: int) -> None:
        now = time.monotonic()
        if done > self._done:
            pace = (now - (self._seen or self.began)) / (done - self._done)
            # The words before the first image come first. Later steps are mostly images.
            self._seconds_a_token = pace if self._done else pace * IMAGE_TO_TEXT_COST
            self._done, self._seen = done, now

    def report(self) -> Body:
        left = max(1, self.total - self._done)
        if not self._seconds_a_token:
            return {"share": 0.0, "seconds_left": None}
        expected = left * self._seconds_a_token
        part = (time.monotonic() - self._seen) / expected
        if part > 0.8:  # Where the guess was too low, it creeps on and never arrives.
            part = 1 - 0.2 * math.exp(4 - 5 * part)
        share = min(0.99, (self._done + part * left) / self.total)
        return {"share": share, "seconds_left": (1 - part) * expected}


@dataclass(frozen=True)
class Loop:
    text: str
    """What came before it."""
    prompt_tokens: int
    written_tokens: int


class Watch:
    def __init__(self, slots: Callable[[], Awaitable[list[Body]]]) -> None:
        self._slots = slots
        self._cut_tasks: dict[int, int] = {}

    async def until_it_loops(self, slot: int, reading: Prefill | None, may_cut: bool) -> Loop:
        earlier: Body = {}
        while True:
            await asyncio.sleep(POLL_SECONDS)
            state = next((one for one in await self._slots() if one["id"] == slot), {})
            # A task that was cut may still be in its slot for a moment.
            if not state.get("is_processing") or state["id_task"] == self._cut_tasks.get(slot):
                continue
            # Until a task writes, its slot may show the text of the one before.
            is_writing = earlier and state.get("generated") != earlier.get("generated")
            earlier = state
            if reading:
                read = ("n_prompt_tokens_cache", "n_prompt_tokens_processed")
                reading.note(sum(state.get(part, 0) for part in read))
            following = state.get("next_token") or {}
            following = following[0] if isinstance(following, list) else following
            written = following.get("n_decoded", 0)
            text = before_the_loop(state.get("generated", "")) if is_writing and may_cut else None
            if text is not None:
                self._cut_tasks[slot] = state["id_task"]
                return Loop(text, max(0, state.get("n_prompt_tokens", 0) - written), written)
