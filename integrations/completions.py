"""Answering an OpenAI chat request: by TTSP if it has an image, and otherwise by the model."""

from dataclasses import dataclass
from typing import Any

import msgspec
from langchain_core.messages import ChatMessage

from ..method.errors import EndpointError, InputError
from ..method.records import total_usage
from ..method.settings import Settings
from ..nodes.resources import Resources
from ..prompts.render import harmless, render
from ..serving.client.chat_model import chat_model, split_reasoning
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.client.metering import metered
from ..serving.client.probe import identify
from ..serving.client.sampling import greedy
from ..tools.images.files import MemoryFiles
from .chat_graph import StructuredChat, chat_over
from .messages import attachments, role_of, text_of
from .structured import Structure, structure_of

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
    response_format: dict[str, Any] | None = None
    tools: list[dict[str, Any]] | None = None
    tool_choice: str | dict[str, Any] | None = None


@dataclass(frozen=True)
class Completion:
    message: dict[str, Any]
    finish_reason: str
    usage: dict[str, int]


async def complete(request: ChatRequest, settings: Settings) -> Completion:
    if not request.messages or request.n not in (None, 1):
        raise InputError("A request needs `messages`, and gets one choice: leave `n` at 1.")
    structure = structure_of(request.response_format, request.tools, request.tool_choice)
    with metered() as usages:
        answer = _by_looking if attachments(request.messages) else _plainly
        message, finish_reason = await answer(request, structure, settings)
    prompt, completion = (total := total_usage(usages))["prompt_tokens"], total["completion_tokens"]
    usage = {"prompt_tokens": prompt, "completion_tokens": completion}
    if "tool_calls" in message and finish_reason == "stop":
        finish_reason = "tool_calls"
    message = {"role": "assistant", **message}
    return Completion(message, finish_reason, usage | {"total_tokens": prompt + completion})


async def _by_looking(
    request: ChatRequest, structure: Structure | None, settings: Settings
) -> tuple[dict[str, Any], str]:
    # Images stay in memory, and there is no checkpointer, so nothing is left on disk.
    resources = Resources(settings.changed(served=True, review=False), MemoryFiles())
    messages = [ChatMessage(role=role_of(m), content=_content(m)) for m in request.messages]
    asked = {"messages": messages, "answer_schema": structure and structure.schema}
    reply = (await chat_over(resources, given=StructuredChat).ainvoke(asked))["messages"][-1]
    answer = reply.response_metadata["answer"]
    if structure is None:
        return {"content": answer or "" if request.model == BARE else reply.text}, "stop"
    if answer is None:
        return {"content": None, "refusal": reply.response_metadata["reason"]}, "stop"
    return structure.message(answer), "stop"


def _content(message: dict[str, Any]) -> Any:
    content = message.get("content")
    return (
        [b for b in content if isinstance(b, dict)]
        if isinstance(content, list)
        else text_of(message)
    )


async def _plainly(
    request: ChatRequest, structure: Structure | None, settings: Settings
) -> tuple[dict[str, Any], str]:
    """Chat front ends ask for titles and summaries this way."""
    messages = [
        {"role": role, "content": harmless(text_of(message))}
        for message in request.messages
        if (role := role_of(message)) in ("system", "user", "assistant")
    ]
    target = await identify(settings)
    asked = request.max_completion_tokens or request.max_tokens or settings.turn_tokens
    limit = max(1, min(asked, settings.turn_tokens, target.context_tokens // 2))
    parameters = greedy(0, limit)
    if structure:
        shape = {"name": "answer", "schema": structure.schema}
        parameters["response_format"] = {"type": "json_schema", "json_schema": shape}
        messages.insert(0, {"role": "system", "content": render("schema", schema=structure.schema)})
    try:
        reply = await (await chat_model(settings, target.model)).ainvoke(messages, **parameters)
    except RequestFailed as failure:
        raise (InputError if isinstance(failure, ContextOverflow) else EndpointError)(
            str(failure)
        ) from None
    text = split_reasoning(reply)[1]
    message = structure.message(text) if structure else {"content": text}
    return message, reply.response_metadata["finish_reason"] or "stop"
