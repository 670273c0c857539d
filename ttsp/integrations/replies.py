"""A completion in the form of `/v1/chat/completions`, or of `/v1/responses`."""

import json
import secrets
import time
from itertools import count
from typing import Any

from ..serving.openai_server import error_body
from .chat_request import ChatRequest
from .completions import Completion

Json = dict[str, Any]
END = "data: [DONE]\n\n"


class ChatReply:
    def __init__(self, asked: ChatRequest) -> None:
        self._wants_usage = (asked.stream_options or {}).get("include_usage")
        name = f"chatcmpl-{secrets.token_hex(12)}"
        self._envelope = {"id": name, "created": int(time.time()), "model": asked.model}

    def whole(self, done: Completion) -> Json:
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

    def _delta(self, delta: Json, finish_reason: str | None = None, **extras: Any) -> str:
        choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
        return self._chunk(choices=[choice], **extras)

    def _chunk(self, **parts: object) -> str:
        chunk = self._envelope | {"object": "chat.completion.chunk"} | parts
        return f"data: {json.dumps(chunk)}\n\n"


class ResponsesReply:
    def __init__(self, asked: ChatRequest) -> None:
        self._name, self._numbers = secrets.token_hex(12), count()
        self._begun: Json = {
            "id": f"resp_{self._name}",
            "object": "response",
            "created_at": int(time.time()),
            "model": asked.model,
            "status": "in_progress",
            "output": [],
            "parallel_tool_calls": False,
            "tool_choice": "auto",
            "tools": [],
            "store": False,
        }

    def whole(self, done: Completion) -> Json:
        is_cut = done.finish_reason == "length"
        return self._begun | {
            **done.extras,
            "status": "incomplete" if is_cut else "completed",
            "incomplete_details": {"reason": "max_output_tokens"} if is_cut else None,
            "output": [self._item(done.message)],
            "usage": {
                "input_tokens": done.usage["prompt_tokens"],
                "input_tokens_details": {"cached_tokens": 0, "cache_write_tokens": 0},
                "output_tokens": done.usage["completion_tokens"],
                "output_tokens_details": {"reasoning_tokens": 0},
                "total_tokens": done.usage["total_tokens"],
            },
        }

    def _item(self, message: Json) -> Json:
        if "tool_calls" in message:
            call = message["tool_calls"][0]
            item = {"type": "function_call", "id": f"fc_{self._name}", "call_id": call["id"]}
            return {**item, **call["function"], "status": "completed"}
        if "refusal" in message:
            part = {"type": "refusal", "refusal": message["refusal"]}
        else:
            part = {"type": "output_text", "text": message["content"], "annotations": []}
        item = {"type": "message", "id": f"msg_{self._name}", "role": "assistant"}
        return item | {"content": [part], "status": "completed"}

    def opening(self) -> str:
        return self._event("created", response=self._begun)

    def sign_of_life(self) -> str:
        return self._event("in_progress", response=self._begun)

    def closing(self, done: Completion) -> str:
        """Clients build the reply from its events, so the one piece goes through all of them."""
        response = self.whole(done)
        item = response["output"][0]
        place = {"item_id": item["id"], "output_index": 0}
        empty: Json = {"content": []} if "content" in item else {"arguments": ""}
        begun = item | empty | {"status": "in_progress"}
        events = [self._event("output_item.added", output_index=0, item=begun)]
        if "content" in item:
            events += self._content_events(item["content"][0], place | {"content_index": 0})
        else:
            name, text = item["name"], item["arguments"]
            events += [
                self._event("function_call_arguments.delta", **place, delta=text),
                self._event("function_call_arguments.done", **place, name=name, arguments=text),
            ]
        events.append(self._event("output_item.done", output_index=0, item=item))
        return "".join([*events, self._event(response["status"], response=response)])

    def _content_events(self, part: Json, place: Json) -> list[str]:
        kind, key = part["type"], "text" if "text" in part else "refusal"
        return [
            self._event("content_part.added", **place, part=part | {key: ""}),
            self._event(f"{kind}.delta", **place, delta=part[key], logprobs=[]),
            self._event(f"{kind}.done", **place, **{key: part[key]}, logprobs=[]),
            self._event("content_part.done", **place, part=part),
        ]

    def failure(self, status: int, message: str) -> str:
        error = {"code": "server_error" if status >= 500 else "invalid_prompt", "message": message}
        return self._event("failed", response=self._begun | {"status": "failed", "error": error})

    def _event(self, kind: str, /, **parts: object) -> str:
        event = {"type": f"response.{kind}", "sequence_number": next(self._numbers), **parts}
        return f"event: response.{kind}\ndata: {json.dumps(event)}\n\n"
