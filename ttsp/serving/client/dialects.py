"""What is known of each kind of server beforehand. The rest is learned from its refusals."""

from dataclasses import dataclass, field
from urllib.parse import urlsplit


@dataclass(frozen=True)
class Dialect:
    name: str
    owners: tuple[str, ...] = ()
    """What it calls itself in `owned_by`."""
    supports_full_method: bool = False
    """It does all that the paper needs if started so. Anything less is an error with a remedy."""
    has_all_logprobs: bool = False
    caches_images: bool = False
    shows_tool_images: bool = False
    takes_reasoning: bool = False
    obeys_schema: bool = False
    cuts_loops: bool = False
    none_keeps_tools: bool = True
    """The prompt still shows the tools under `tool_choice="none"`."""
    renames: dict[str, str] = field(default_factory=dict)
    in_flight: int | None = None
    count_route: str | None = None
    """Below the server's root. It counts a prompt's tokens without running the model."""
    context_advice: str = "Raise its context length."
    image_advice: str = "Raise its limit on an image's size"
    look_advice: str = "Lower the size to which it scales an image."


VLLM = Dialect(
    "vLLM",
    ("vllm",),
    supports_full_method=True,
    has_all_logprobs=True,
    caches_images=True,
    shows_tool_images=True,
    takes_reasoning=True,
    obeys_schema=True,
    cuts_loops=True,
    context_advice="Raise its --max-model-len.",
    image_advice="Raise max_pixels in its --mm-processor-kwargs",
    look_advice="If only TTSP calls it, start it with --trust-request-mm-kwargs.",
    count_route="/tokenize",
)
LLAMA_CPP = Dialect(
    "llama.cpp",
    ("llamacpp",),
    has_all_logprobs=True,
    shows_tool_images=True,
    takes_reasoning=True,
    obeys_schema=True,
    cuts_loops=True,  # The built-in one does. Another ignores the field.
    renames={"repetition_penalty": "repeat_penalty"},
    context_advice="Raise its --ctx-size, or for `ttsp serve` its --context-tokens.",
    image_advice="Raise its --image-max-tokens",
    look_advice="The built-in llama.cpp does not enlarge SmolVLM's crops.",
    count_route="/v1/chat/completions/input_tokens",
)
SGLANG = Dialect(
    "SGLang",
    ("sglang",),
    takes_reasoning=True,
    obeys_schema=True,
    none_keeps_tools=False,
    context_advice="Raise its --context-length.",
)
OLLAMA = Dialect(
    "Ollama",
    ("library", "ollama"),
    renames={"max_completion_tokens": "max_tokens"},
    in_flight=1,  # It answers one at a time, and a request in its queue would time out.
    context_advice="Start it with OLLAMA_CONTEXT_LENGTH=51200.",
)
LM_STUDIO = Dialect(
    "LM Studio",
    ("organization_owner",),
    renames={"max_completion_tokens": "max_tokens"},
    context_advice="Load the model with a longer context.",
)
OTHER = Dialect("an OpenAI-compatible server")
OLLAMAS_PORT = 11434


def dialect_of(base_url: str, owners: set[str | None]) -> Dialect:
    if owners == set(VLLM.owners):
        return VLLM
    for dialect in (LLAMA_CPP, SGLANG, OLLAMA, LM_STUDIO):
        if owners & set(dialect.owners):
            return dialect
    return OLLAMA if urlsplit(base_url).port == OLLAMAS_PORT else OTHER
