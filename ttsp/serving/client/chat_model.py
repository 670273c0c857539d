"""A `ChatOpenAI` that keeps tools and callbacks but skips the SDK's costly reply objects."""

import asyncio
import json
from dataclasses import replace
from functools import cache
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatResult
from langchain_openai import ChatOpenAI
from pydantic import Field, SecretStr

from ...answers.loops import LOOPED
from ...concurrency import run_blocking
from ...errors import EndpointError
from ...method.entropy import summarise
from ...records import Usage
from ...settings import Settings
from . import looping
from .dialects import VLLM
from .endpoint import endpoint_for
from .faults import RequestFailed, TooManyLogprobs
from .sampling import as_payload
from .wire import Reply, ToolCall, if_covering

_UNUSED = object()


class LeanChatOpenAI(ChatOpenAI):
    """A reply's `response_metadata` has `tokens`, the reduced logprobs, and `reasoning`."""

    settings: Settings | None = Field(None, exclude=True, repr=False)

    @classmethod
    def is_lc_serializable(cls) -> bool:
        return False

    def __repr__(self) -> str:
        """Short, because LangChain takes it for every call."""
        return f"{type(self).__name__}(model={self.model_name!r})"

    async def complete(self, messages: list[BaseMessage], **parameters: Any) -> Reply:
        """The decoded reply itself, unseen by callbacks."""
        assert self.settings is not None
        # LangChain spends milliseconds on each block, and ours are already in OpenAI's form.
        ready = {at: m.content for at, m in enumerate(messages) if _has_openai_blocks(m)}
        emptied = [
            m.model_copy(update={"content": ""}) if at in ready else m
            for at, m in enumerate(messages)
        ]
        payload = self._get_request_payload(emptied, **parameters)
        for at, blocks in ready.items():
            payload["messages"][at]["content"] = blocks
        for message, written in zip(messages, payload["messages"], strict=True):
            if reasoning := message.additional_kwargs.get("reasoning_content"):
                written["reasoning_content"] = reasoning
        return await (await endpoint_for(self.settings)).complete(
            self.settings, as_payload(payload)
        )

    def _generate(self, *arguments: Any, **parameters: Any) -> ChatResult:
        return run_blocking(self._agenerate(*arguments, **parameters))

    async def _agenerate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: object = None,
        **parameters: Any,
    ) -> ChatResult:
        assert self.settings is not None
        dialect = (await (await endpoint_for(self.settings)).describe(self.settings)).dialect
        may_cut, written = parameters.pop("cut_loops", False) and dialect.cuts_loops, 0
        for detection in looping.DETECTIONS:
            if may_cut:
                parameters["extra_body"] = parameters["extra_body"] | {looping.FIELD: detection}
            reply = await self.complete(messages, stop=stop, **parameters)
            if parameters.get("logprobs") and dialect.supports_full_method:
                require_logprobs(reply, self.settings)
            written += reply.usage["completion_tokens"]
            is_cut = may_cut and dialect.supports_full_method and reply.finish_reason == LOOPED
            if not is_cut or looping.without_loop(reply):
                break
        usage = Usage(prompt_tokens=reply.usage["prompt_tokens"], completion_tokens=written)
        return await asyncio.to_thread(self._as_result, replace(reply, usage=usage))

    def _as_result(self, reply: Reply) -> ChatResult:
        assert self.settings is not None
        reply = looping.without_loop(reply) or reply
        message = reply.message
        kept: dict[str, Any] = {
            "reasoning": message.reasoning or message.reasoning_content or "",
            "finish_reason": reply.finish_reason,
            "tokens": summarise(
                if_covering(reply.logprobs, message.content or ""), self.settings.token_detail
            ),
        }
        calls = list(map(_well_formed, message.tool_calls or []))
        slim = {"role": "assistant", "content": message.content, "tool_calls": calls}
        total = reply.usage["prompt_tokens"] + reply.usage["completion_tokens"]
        completion = {
            "id": reply.id,
            "model": reply.model,
            "choices": [{"message": slim, "finish_reason": reply.finish_reason}],
            "usage": {**reply.usage, "total_tokens": total},
        }
        result = self._create_chat_result(completion)
        result.generations[0].generation_info = kept
        return result


def require_logprobs(reply: Reply, settings: Settings) -> None:
    generated = reply.usage["completion_tokens"]
    if reply.logprobs is None and generated <= 1:
        raise RequestFailed("The reply is empty, or has no logprobs.")
    if reply.logprobs is None:
        raise EndpointError(
            f"The server at {settings.base_url} returns no logprobs, and TTSP scores traces by "
            "them.\nCheck what stands between TTSP and vLLM."
        )
    if (width := reply.logprobs.top.shape[1]) < settings.top_logprobs:
        raise TooManyLogprobs(settings, width, VLLM)
    # Some servers count the end-of-turn token without listing it.
    if (listed := len(reply.logprobs.tokens)) < generated - 1:
        raise RequestFailed(f"The reply has logprobs for only {listed} of {generated} tokens.")


def _has_openai_blocks(message: BaseMessage) -> bool:
    return isinstance(message.content, list) and all(
        isinstance(block, dict) and block.get("type") in ("text", "image_url")
        for block in message.content
    )


def _well_formed(call: ToolCall) -> dict[str, Any]:
    """LangChain raises on arguments that are valid JSON but no object, such as `false`."""
    arguments = call.function.arguments
    text = arguments if isinstance(arguments, str) else json.dumps(arguments)
    usable = text if text.lstrip().startswith("{") else "{}"
    return {
        "id": call.id,
        "type": "function",
        "function": {"name": call.function.name, "arguments": usable},
    }


def split_reasoning(message: AIMessage) -> tuple[str, str]:
    """What the model thought and what it said. The template may have opened <think> itself."""
    thought, _, said = message.text.rpartition("</think>")
    reasoning = message.response_metadata["reasoning"] or thought.replace("<think>", "")
    ended = message.response_metadata["finish_reason"] == "stop" and not message.tool_calls
    if ended and not message.text.strip():
        # The server took a model that does not think for one that does.
        return "", reasoning.strip()
    return reasoning.strip(), said.strip()


async def chat_model(settings: Settings, model: str) -> LeanChatOpenAI:
    # Building one reads package metadata, so it happens once, and off the event loop.
    template = await asyncio.to_thread(_template, settings.base_url)
    return template.model_copy(update={"settings": settings, "model_name": model})


@cache
def _template(base_url: str | None) -> LeanChatOpenAI:
    return LeanChatOpenAI(
        base_url=base_url,
        api_key=SecretStr("unused"),  # The real key stays in `settings`, out of callbacks' sight.
        # Our own transport sends. The SDK's clients would only trip over proxy and TLS variables.
        client=_UNUSED,
        async_client=_UNUSED,
        openai_proxy=None,
        http_socket_options=(),
        use_responses_api=False,
        # LangGraph's `messages` mode would switch to streaming, which loses tool calls' logprobs.
        disable_streaming=True,
        cache=False,
        tags=["nostream"],
    )
