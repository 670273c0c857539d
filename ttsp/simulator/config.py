"""How the simulated model behaves, what its server can do, and the faults to inject."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

Body = dict[str, Any]


@dataclass
class Fault:
    """`say` replaces the reply's message, and `loop` also ends it as vLLM ends a repetition.

    `unparsed_call` leaves a tool call in the text.
    """

    kind: Literal[
        "error",
        "disconnect",
        "hang",
        "garbage",
        "truncate",
        "no_logprobs",
        "unparsed_call",
        "say",
        "loop",
    ]
    when: Callable[[Body], bool] = lambda body: True
    times: int | None = None
    status: int = 500
    message: Body = field(default_factory=dict)


@dataclass
class Config:
    grounding: float = 0.8
    """The chance that a zoom heads straight for a plainly visible seal."""
    hallucination: float = 0.6
    """The chance of naming a colour after a zoom that shows none."""
    record: Body | None = None
    """What a trace under a schema should read. Unset: it finds only a seal's colour."""
    misreading: float = 0.0
    """The chance that it misreads any one field of that record."""
    padding_words: int = 0
    """Filler added to each reply, to give traces a real model's length."""
    latency: float = 0.0
    model: str = "simulated-qwen3-vl"
    max_model_len: int = 51_200
    max_logprobs: int = 256
    max_images: int = 100
    api_key: str | None = None
    parses_tools: bool = True
    takes_tool_images: bool = True
    is_vllm: bool = True
    """Other servers know no image uuids, and cut the logprobs to their cap without a word."""
    has_plugin: bool = True
    keeps_requests: bool = False
    faults: list[Fault] = field(default_factory=list)
