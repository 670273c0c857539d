"""A completion in the form of `/v1/chat/completions`."""

import json
import secrets
import time
from typing import Any

from ..serving.openai_server import error_body
from .chat_request import ChatRequest
from .completions import Completion

END = "data: [DONE]\n\n"


class ChatReply:
    def __init__(self, asked: ChatRequest) -> None:
        self._wants_usage = (asked.stream_options or {}).get("include_usage")
        name = f"chatcmpl-{secrets.token_hex(12)}"
        self._envelope = {"id": name, "created": int(time.time()), "model": asked.model}

    def whole(self, done: Completion) -> dict[str, Any]:
        choice = {"index": 0, "message": done.message, "finish_reason": done.finish_reason}
        parts = {"object": "chat.completion", "choices": [choice], "usage": done.usage}
        return self._envelope | parts | done.extras

    def opening(self) -> str:
        return self._delta({"role": "assistant", "content": ""})

    def sign_of_life(self) -> str:
        return self._delta({"content": ""})  # A comment would not reach a client's own timer.

    def closing(self, done: Completion) -> str:
        said = {name: part for name, part in done.message.items() if name != "role"}
        usage = self._chunk(choices=[], usage=done.usage) if self._wants_usage else ""
        return self._delta(said) + self._delta({}, done.finish_reason, **done.extras) + usage + END

    def failure(self, status: int, message: str) -> str:
        return f"data: {json.dumps(error_body(status, message))}\n\n{END}"

    def _delta(self, delta: dict[str, Any], finish_reason: str | None = None, **extras: Any) -> str:
        choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
        return self._chunk(choices=[choice], **extras)

    def _chunk(self, **parts: object) -> str:
        chunk = self._envelope | {"object": "chat.completion.chunk"} | parts
        return f"data: {json.dumps(chunk)}\n\n"
