"""Answering an OpenAI chat request: by TTSP if it has an image, and otherwise by the model."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..errors import EndpointError, InputError
from ..lookups import total_usage
from ..media.chat_messages import (
    attachments,
    instructions_of,
    left_out,
    read_chat,
    role_of,
    text_of,
)
from ..prompts.render import escape_control_tokens, render
from ..results.presenter import as_summary, as_text
from ..serving.client.chat_model import chat_model, split_reasoning
from ..serving.client.faults import ContextOverflow, RequestFailed
from ..serving.client.metering import metered
from ..serving.client.probe import identify
from ..serving.client.sampling import greedy
from ..serving.engines.keeper import Keeper
from ..settings import Settings
from .chat_request import ChatRequest, Structure, structure_of
from .inquiry import Inquiry
from .joining import Work

WITH_EVIDENCE, BARE = MODELS = ("ttsp", "ttsp-answer")
Outgoing = tuple[dict[str, Any], str, dict[str, Any]]
"""A message, its finish reason, and the fields that TTSP adds to the reply."""


@dataclass(frozen=True)
class Completion:
    message: dict[str, Any]
    finish_reason: str
    usage: dict[str, int]
    extras: dict[str, Any]


async def plan_completion(
    request: ChatRequest, settings: Settings, keeper: Keeper
) -> tuple[str | None, Work[Completion]]:
    """The key by which a retry can join it, and the work. It raises for what is plainly wrong."""
    structure = structure_of(request)
    if lost := left_out(request.messages):
        raise InputError(lost[0])
    if attachments(request.messages):
        asked = read_chat(request.messages, structure and structure.schema)
        inquiry = await Inquiry.of(asked, {}, settings.changed(served=True))
        key: str | None = f"{inquiry.key} {request.model} {structure} {request.stop}"
        say = partial(_by_looking, inquiry, structure, request.model)
    else:
        key, say = None, partial(_plainly, request, structure)
    stops = [request.stop] if isinstance(request.stop, str) else request.stop or []
    complete = partial(_completion, say, [] if structure else stops)
    return key, lambda standing: keeper.run(complete)


async def _completion(
    say: Callable[[Settings], Coroutine[Any, Any, Outgoing]],
    stops: list[str],
    settings: Settings,
) -> Completion:
    with metered() as usages:
        message, finish_reason, extras = await say(settings)
    for stop in filter(None, stops):
        message["content"] = message["content"].partition(stop)[0]
    prompt, completion = (total := total_usage(usages))["prompt_tokens"], total["completion_tokens"]
    usage = {"prompt_tokens": prompt, "completion_tokens": completion}
    if "tool_calls" in message and finish_reason == "stop":
        finish_reason = "tool_calls"
    message = {"role": "assistant", **message}
    return Completion(message, finish_reason, usage | {"total_tokens": prompt + completion}, extras)


async def _by_looking(
    inquiry: Inquiry, structure: Structure | None, model: str, settings: Settings
) -> Outgoing:
    result = await inquiry.answer(settings.changed(served=True), lambda event: None)
    answer, summary = result["answer"], as_summary(result)
    # A bare answer or an object has no room for the verdict, so it also stands beside the reply.
    extras = {
        "ttsp": {key: summary[key] for key in ("confidence", "needs_review", "warning_codes")}
    }
    if structure is None:
        # Whoever asks for a JSON object parses the reply, and would take a box for the answer.
        is_bare = model == BARE or result.get("form") == "object"
        return {"content": (answer or "") if is_bare else as_text(result)}, "stop", extras
    if answer is None:
        return {"content": None, "refusal": result["reason"]}, "stop", extras
    return structure.message(answer), "stop", extras


async def _plainly(
    request: ChatRequest, structure: Structure | None, settings: Settings
) -> Outgoing:
    """Chat front ends ask for titles and summaries this way."""
    # Templates render one system message, at the start. A tool's reply becomes the user's.
    told = [escape_control_tokens(instructions_of(request.messages))]
    messages = [
        {
            "role": role if role == "assistant" else "user",
            "content": escape_control_tokens(text_of(message)),
        }
        for message in request.messages
        if (role := role_of(message)) != "system"
    ]
    target = await identify(settings)
    asked = request.max_completion_tokens or request.max_tokens or settings.turn_tokens
    limit = max(1, min(asked, settings.turn_tokens, target.context_tokens // 2))
    parameters = greedy(0, limit)
    if structure:
        shape = {"name": "answer", "schema": structure.schema}
        parameters["response_format"] = {"type": "json_schema", "json_schema": shape}
        told.append(render("schema", schema=structure.schema))
    if any(told):
        messages.insert(0, {"role": "system", "content": "\n\n".join(filter(None, told))})
    try:
        reply = await (await chat_model(settings, target.model)).ainvoke(messages, **parameters)
    except RequestFailed as failure:
        raise (InputError if isinstance(failure, ContextOverflow) else EndpointError)(
            str(failure)
        ) from None
    text = split_reasoning(reply)[1]
    message = structure.message(text) if structure else {"content": text}
    return message, reply.response_metadata["finish_reason"] or "stop", {}
