"""All that the graph needs of a model."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.runnables import RunnableConfig, ensure_config
from langchain_core.runnables.config import merge_configs

from ...answers.loops import LOOPED
from ...records import TokenStats, Usage
from ...settings import BackboneName, Settings
from ...tools.tool_calls import RawCall, read_arguments
from ..client.probe import Target
from ..client.sampling import greedy, scored

NATIVE = "ttsp_native"
"""Where a replayed message carries `ModelReply.native`."""

# Only an ending that is known to be good lets a reply vote.
GOOD = {
    *("stop", "tool_calls", "function_call", "completed"),  # OpenAI, Gemini and Ollama.
    *("end_turn", "tool_use", "stop_sequence"),  # Anthropic and Bedrock.
    *("eos", "eos_token", "complete", "tool_call"),  # Together, TGI and Cohere.
    LOOPED,  # What came before the loop is judged by itself.
}
CUT_OFF = {"length", "max_tokens", "incomplete", "abort"}


@dataclass(frozen=True)
class Request:
    messages: list[BaseMessage]
    max_tokens: int
    seed: int = 0
    decoding: Literal["sampled", "likeliest", "unscored"] = "sampled"
    """`likeliest` is greedy with logprobs, and `unscored` is greedy without."""
    tools: dict[str, Any] = field(default_factory=dict)
    """`tools` and `tool_choice`, as OpenAI takes them."""
    grammar: dict[str, Any] | None = None
    """A JSON Schema to which the server should hold the reply."""
    shows_a_look: bool = False
    """Its one image is a small crop, which the server should not enlarge."""
    keep_for: str | None = None
    """The stored run for which an engine may keep the first view that it has read."""
    labels: dict[str, Any] = field(default_factory=dict)
    """For LangChain's callbacks."""

    def parameters(self, settings: Settings) -> dict[str, Any]:
        """As OpenAI takes them, without the tools."""
        sampling = greedy(self.seed, self.max_tokens)
        if self.decoding != "unscored":
            sampling = scored(settings, self.seed, self.max_tokens)
        if self.decoding == "likeliest":
            sampling["temperature"] = 0.0
        if self.grammar:
            shape = {"name": "reply", "schema": self.grammar}
            sampling["response_format"] = {"type": "json_schema", "json_schema": shape}
        return sampling

    @property
    def config(self) -> RunnableConfig:
        return merge_configs(ensure_config(), {"metadata": self.labels})


@dataclass(frozen=True)
class ModelReply:
    reasoning: str
    text: str
    calls: list[RawCall]
    finish_reason: str | None
    usage: Usage
    tokens: TokenStats
    is_bound: bool = False
    """The server held it to the request's grammar."""
    native: str | None = None
    """The provider's own message as JSON, if it holds more than text and calls."""
    model: str | None = None
    """Which one answered, where a model has fallbacks."""
    is_of_smaller_views: bool = False
    """The server took the request only after its pictures were made smaller."""

    @property
    def bad_ending(self) -> str | None:
        return what_went_wrong(self.finish_reason)


class Model(Protocol):
    """Its methods raise RequestFailed if one request is at fault, and EndpointError otherwise."""

    async def identify(
        self, settings: Settings, afresh: bool = False, backbone: BackboneName | None = None
    ) -> Target:
        """What it is and can do. `backbone` is that of a run which has begun."""

    async def probe(self, settings: Settings, target: Target, request: Request) -> list[str]:
        """Try a run's first prompt before the traces do, and return any warnings."""

    async def ask(self, settings: Settings, target: Target, request: Request) -> ModelReply: ...


def what_went_wrong(ending: str | None) -> str | None:
    """In words that follow "The reply". A model that reports no endings is taken at its word."""
    if ending is None or ending.lower() in GOOD:
        return None
    if ending.lower() in CUT_OFF:
        return "was cut off at its token limit"
    return f"was ended by the provider, as {ending[:60]!r}"


def calls_in(reply: AIMessage) -> list[RawCall]:
    calls = [*reply.tool_calls, *reply.invalid_tool_calls]
    return [(call["name"] or "", read_arguments(call["args"])) for call in calls]


def usage_in(reply: AIMessage) -> Usage:
    counts: Any = reply.usage_metadata or {"input_tokens": 0, "output_tokens": 0}
    return Usage(prompt_tokens=counts["input_tokens"], completion_tokens=counts["output_tokens"])
