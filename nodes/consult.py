"""One greedy call about some traces, which sees the input images and has no tool."""

import asyncio
from collections.abc import Callable
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, SystemMessage

from ..method.records import Run, Trace
from ..serving.chat_model import chat_model
from ..serving.faults import ContextOverflow
from ..serving.sampling import greedy
from .budget import TEMPLATE_TOKENS, image_tokens, text_tokens
from .conversation import with_images
from .digest import trace_digest
from .resources import Resources, target_of

Digests = list[dict[str, Any]]


async def consult(
    run: Run,
    traces: list[Trace],
    prompt: Callable[[Digests], str],
    seed: int,
    resources: Resources,
    system: str = "",
    **parameters: Any,
) -> AIMessage:
    """`prompt` is given the traces, shortened to fit the context. May raise RequestFailed."""
    settings = resources.settings
    target = await target_of(run, settings)
    bare = prompt([trace_digest(run, trace, 0) for trace in traces])
    room = target.context_tokens - image_tokens(run) - text_tokens(system + bare) - TEMPLATE_TOKENS
    if room <= 0:
        raise ContextOverflow("The context is too small for it.")
    max_tokens = min(settings.turn_tokens, (room + 1) // 2)
    text = prompt([trace_digest(run, t, (room - max_tokens) // len(traces)) for t in traces])
    messages: list[BaseMessage] = [SystemMessage(system)] if system else []
    messages.append(await asyncio.to_thread(with_images, run, text, resources))
    model = await chat_model(settings, target.model)
    return await model.ainvoke(messages, **greedy(seed, max_tokens), **parameters)
