"""What a host's callbacks see of a request's pictures: each once in a run, and small.

A tracer would otherwise be sent the whole first view again with every turn of every trace.
"""

import base64
import threading
from collections import OrderedDict
from typing import Any, TypeVar

from langchain_core.callbacks import CallbackManager
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage
from langchain_core.runnables import RunnableConfig

from ...concurrency import in_thread
from ...media.previews import preview_of

RUN = "ttsp_run"
"""The key of the run's id in a request's metadata."""
REMEMBERED = 4096
Chat = TypeVar("Chat", bound=BaseChatModel)

_shown: OrderedDict[tuple[str, int], None] = OrderedDict()
_lock = threading.Lock()


async def with_small_pictures(
    model: Chat, messages: list[BaseMessage], config: RunnableConfig | None
) -> tuple[Chat, list[BaseMessage]]:
    """The model and the messages to invoke it with. The server still gets the whole pictures."""
    if not _is_watched(config):
        return model, messages
    return _sending(model, messages), await in_thread(_as_traced, messages, config)


def _is_watched(config: RunnableConfig | None) -> bool:
    """LangGraph's own handler, which streams messages, reads no prompts."""
    handlers = CallbackManager.configure((config or {}).get("callbacks")).handlers
    return any(not type(one).__module__.startswith("langgraph.") for one in handlers)


def _as_traced(messages: list[BaseMessage], config: RunnableConfig | None) -> list[BaseMessage]:
    """It decodes pictures, so keep it off the event loop."""
    run = str((config or {}).get("metadata", {}).get(RUN))

    def small(block: Any) -> Any:
        if not isinstance(block, dict) or block.get("type") != "image_url":
            return block
        url = block["image_url"]["url"]
        if _was_shown((run, hash(url))):
            return {"type": "text", "text": "[A picture that an earlier call shows.]"}
        preview = preview_of(base64.b64decode(url.partition(",")[2]))
        return {"type": "image_url", "image_url": {"url": f"data:image/jpeg;base64,{preview}"}}

    return [
        message.model_copy(update={"content": list(map(small, message.content))})
        if isinstance(message.content, list)
        else message
        for message in messages
    ]


def _sending(model: Chat, messages: list[BaseMessage]) -> Chat:
    """A copy that sends these messages, whichever ones it shows to its callbacks.

    LangChain has no public hook between the two, so this replaces two of its private methods.
    """
    copy = model.model_copy()
    vars(copy).update(
        _generate_with_cache=lambda shown, **given: model._generate_with_cache(messages, **given),
        _agenerate_with_cache=lambda shown, **given: model._agenerate_with_cache(messages, **given),
    )
    return copy


def _was_shown(key: tuple[str, int]) -> bool:
    with _lock:
        is_known, _shown[key] = key in _shown, None
        if len(_shown) > REMEMBERED:
            _shown.popitem(last=False)
    return is_known
