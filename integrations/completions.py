"""Answering an OpenAI chat request: by TTSP if it has an image, and otherwise by the model."""

from dataclasses import dataclass
from typing import Any

import msgspec
from langchain_core.messages import ChatMessage

from ..method.errors import EndpointError, InputError
from ..method.records import total_usage
from ..method.settings import Settings
from ..nodes.resources import Resources
from ..prompts.render import harmless
from ..serving.client.chat_model import chat_model, split_reasoning
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.client.metering import metered
from ..serving.client.probe import identify
from ..serving.client.sampling import greedy
from ..tools.images.files import MemoryFiles
from .chat_graph import chat_over
from .messages import attachments, role_of, text_of

WITH_EVIDENCE, BARE = MODELS = ("ttsp", "ttsp-answer")


class ChatRequest(msgspec.Struct):
    """Sampling fields are ignored: the method's own settings decide those."""

    model: str
    messages: list[dict[str, Any]]
    stream: bool | None = None
    stream_options: dict[str, Any] | None = None
    n: int | None = None
    max_tokens: int | None = None
    max_completion_tokens: int | None = None


@dataclass(frozen=True)
class Completion:
    text: str
    finish_reason: str
    usage: dict[str, int]


async def complete(request: ChatRequest, settings: Settings) -> Completion:
    if not request.messages or request.n not in (None, 1):
        raise InputError("A request needs `messages`, and gets one choice: leave `n` at 1.")
    with metered() as usages:
        answer = _by_looking if attachments(request.messages) else _plainly
        text, finish_reason = await answer(request, settings)
    prompt, completion = (total := total_usage(usages))["prompt_tokens"], total["completion_tokens"]
    usage = {"prompt_tokens": prompt, "completion_tokens": completion}
    return Completion(text, finish_reason, usage | {"total_tokens": prompt + completion})


async def _by_looking(request: ChatRequest, settings: Settings) -> tuple[str, str]:
    # Images stay in memory, and there is no checkpointer, so nothing is left on disk.
    graph = chat_over(Resources(settings.changed(served=True, review=False), MemoryFiles()))
    messages = [ChatMessage(role=role_of(m), content=_content(m)) for m in request.messages]
    reply = (await graph.ainvoke({"messages": messages}))["messages"][-1]
    return (
        reply.response_metadata["answer"] or "" if request.model == BARE else reply.text
    ), "stop"


def _content(message: dict[str, Any]) -> Any:
    content = message.get("content")
    return (
        [b for b in content if isinstance(b, dict)]
        if isinstance(content, list)
        else text_of(message)
    )


async def _plainly(request: ChatRequest, settings: Settings) -> tuple[str, str]:
    """Chat front ends ask for titles and summaries this way."""
    messages = [
        {"role": role, "content": harmless(text_of(message))}
        for message in request.messages
        if (role := role_of(message)) in ("system", "user", "assistant")
    ]
    target = await identify(settings)
    asked = request.max_completion_tokens or request.max_tokens or settings.turn_tokens
    limit = max(1, min(asked, settings.turn_tokens, target.context_tokens // 2))
    try:
        reply = await (await chat_model(settings, target.model)).ainvoke(
            messages, **greedy(0, limit)
        )
    except RequestFailed as failure:
        raise (InputError if isinstance(failure, ContextOverflow) else EndpointError)(
            str(failure)
        ) from None
    return split_reasoning(reply)[1], reply.response_metadata["finish_reason"] or "stop"
