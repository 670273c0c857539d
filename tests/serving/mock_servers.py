"""The simulator, made to behave as other servers are reported to. None is the real thing."""

import json
import math
import time
from dataclasses import dataclass, field
from functools import partial

import msgspec

from tests.bodies import images_in
from ttsp.simulator.config import Config
from ttsp.simulator.front_end import Rejection
from ttsp.simulator.server import Simulator

VLLMS_OWN = ("top_k", "min_p", "repetition_penalty", "chat_template_kwargs")


@dataclass
class Habits:
    model: str = "simulated-qwen3-vl"
    owner: str | None = "another"
    """None: there is no list of models."""
    logprobs: int = 256
    over_the_cap: str = ""
    """Its refusal. Without one, it gives fewer in silence."""
    logprobs_on_calls: bool = True
    refuses: dict = field(default_factory=dict)
    ignores: tuple = ()
    tool_images: str = "shown"
    none_removes_tools: bool = False
    silent_context: int | None = None
    refusing_context: int | None = None
    tells_context: bool = False
    refusal_status: int = 400
    longest_reply: int | None = None
    wants_signatures: bool = False


def unknown(*names):
    return {name: f"Unrecognized request argument supplied: {name}" for name in names}


OPENAI = {
    "owner": "system",
    "refuses": unknown(*VLLMS_OWN),
    "tool_images": "refused",
}
SERVERS = {
    "ollama": Habits(
        "qwen3-vl:4b",
        "library",
        20,
        "top_logprobs must be between 0 and 20",
        ignores=("max_completion_tokens", "tool_choice"),
        silent_context=4096,
    ),
    "mlx-vlm": Habits(
        owner=None, logprobs=20, tool_images="dropped", ignores=("max_completion_tokens",)
    ),
    "mlx-vlm by default": Habits(logprobs=0, tool_images="dropped"),
    "lm studio": Habits(
        owner="organization_owner", logprobs=0, tool_images="refused", refusing_context=4096
    ),
    "sglang": Habits(owner="sglang", none_removes_tools=True),
    "gpt-4o": Habits(
        "gpt-4o",
        logprobs=20,
        over_the_cap="Invalid value for 'top_logprobs': must be less than or equal to 20.",
        logprobs_on_calls=False,
        **OPENAI,
    ),
    "openai reasoning": Habits(
        "o4-mini",
        **OPENAI
        | {
            "refuses": unknown(*VLLMS_OWN)
            | {
                name: f"Unsupported parameter: '{name}' is not supported with this model."
                for name in ("logprobs", "temperature", "top_p", "presence_penalty")
            }
        },
    ),
    "gpt-5": Habits(
        "gpt-5-mini",
        refuses={"logprobs": "You are not allowed to request logprobs from this model"},
        refusal_status=403,
    ),
    "openrouter without tool_choice": Habits(
        refuses={
            "tool_choice": "No endpoints found that support the provided 'tool_choice' value."
        },
        refusal_status=404,
    ),
    "gemini 3": Habits("gemini-3-flash", wants_signatures=True),
    "dashscope": Habits(
        "qwen3-vl-plus",
        logprobs=5,
        over_the_cap="Range of top_logprobs should be [0, 5]",
        longest_reply=2048,
    ),
    "fireworks": Habits(logprobs=5, over_the_cap="Invalid request."),
    "openrouter": Habits("qwen/qwen3-vl-8b-instruct", logprobs=8, ignores=("response_format",)),
    "gemini": Habits(
        "gemini-2.5-flash",
        logprobs=20,
        over_the_cap="Invalid value of logprobs.",
        refuses={name: f'Unknown name "{name}": Cannot find field.' for name in VLLMS_OWN},
    ),
    "gemini refusing": Habits("gemini-2.5-pro", refuses={"logprobs": "Logprobs is not enabled."}),
    "anthropic": Habits(
        "claude-sonnet", None, 0, ignores=("response_format",), tool_images="refused"
    ),
    "no tools": Habits("gemma3", refuses={"tools": "gemma3 does not support tools"}),
}


def decode_lazily(data):
    """The logprobs stay as bytes, since decoding 256 for each token takes most of a test's time."""
    fields = partial(msgspec.json.decode, type=dict[str, msgspec.Raw])
    reply = fields(data)
    (choice,) = map(fields, msgspec.json.decode(reply["choices"], type=list[msgspec.Raw]))
    choice["message"] = msgspec.json.decode(choice["message"])
    return reply | {"choices": [choice], "usage": msgspec.json.decode(reply["usage"])}


class MockServer(Simulator):
    def __init__(self, habits):
        plain = {"is_vllm": False, "has_plugin": False, "keeps_requests": True}
        super().__init__(Config(model=habits.model, max_logprobs=habits.logprobs or 1, **plain))
        self.habits, self.refusals, self.cut_prompts = habits, 0, 0
        self.limited_until = self.rate_limits = 0
        self.retry_after = "1"

    def get(self, path):
        if path == "/v1/models" and self.habits.owner:
            listed = [self.habits.model, "another-model"]
            return {"data": [{"id": name, "owned_by": self.habits.owner} for name in listed]}
        if path == "/api/ps" and self.habits.silent_context:
            return {
                "models": [
                    {"name": self.habits.model, "context_length": self.habits.silent_context}
                ]
            }
        if path == "/api/v0/models" and self.habits.tells_context:
            context = self.habits.refusing_context
            return {"data": [{"id": self.habits.model, "loaded_context_length": context}]}
        raise Rejection("Not Found", status=404)

    def chat(self, body, packed):
        try:
            return msgspec.json.encode(self._reply(self._as_understood(body)))
        except Rejection:
            self.refusals += 1
            raise

    def _as_understood(self, body):
        habits = self.habits
        if self.rate_limits and images_in(body) and body.get("max_completion_tokens") > 16:
            self.rate_limits -= 1
            self.limited_until = time.monotonic() + 1
            refusal = Rejection(
                "Rate limit reached. To raise it, see your billing page.", status=429
            )
            refusal.headers["Retry-After"] = self.retry_after
            raise refusal
        for name, message in habits.refuses.items():
            if name in body:
                raise Rejection(message, status=habits.refusal_status)
        if body.get("max_completion_tokens", 0) > (habits.longest_reply or math.inf):
            raise Rejection(f"Range of max_tokens should be [1, {habits.longest_reply}]")
        calls = [call for message in body["messages"] for call in message.get("tool_calls", [])]
        if habits.wants_signatures and not all("extra_content" in call for call in calls):
            raise Rejection("Function call is missing a thought_signature in functionCall parts.")
        if habits.over_the_cap and body.get("top_logprobs", 0) > habits.logprobs:
            raise Rejection(habits.over_the_cap)
        for message in body["messages"]:
            if message["role"] == "tool" and images_in({"messages": [message]}):
                if habits.tool_images == "refused":
                    raise Rejection("Invalid 'messages': images are allowed only from the user.")
                if habits.tool_images == "dropped":
                    message["content"] = [p for p in message["content"] if "text" in p]
        if habits.none_removes_tools and body.get("tool_choice") == "none":
            del body["tools"]
        return {name: value for name, value in body.items() if name not in habits.ignores}

    def _reply(self, body):
        habits, reply = self.habits, decode_lazily(super().chat(body, packed=False))
        (choice,), usage = reply["choices"], reply["usage"]
        message = choice["message"]
        if usage["prompt_tokens"] > (habits.refusing_context or usage["prompt_tokens"]):
            raise Rejection(
                f"The model is loaded with context length of only {habits.refusing_context} tokens."
            )
        if usage["prompt_tokens"] > (habits.silent_context or usage["prompt_tokens"]):
            usage["prompt_tokens"], self.cut_prompts = habits.silent_context, self.cut_prompts + 1
        if not habits.logprobs or (message.get("tool_calls") and not habits.logprobs_on_calls):
            choice["logprobs"] = None
        if "confirmed" in (message["content"] or "") and "response_format" not in body:
            asked = "JSON Schema" in json.dumps(body["messages"])
            message["content"] = f"```json\n{message['content']}\n```" if asked else "It is red."
        return reply
