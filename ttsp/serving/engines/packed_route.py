"""vLLM's chat completions, with the logprobs as one float32 block instead of JSON objects.

The reply gains `packed_logprobs`: `tokens`, the generated tokens as text, and `values`, base64 of
a little-endian row per token: the sampled token's logprob, then the top k by rank. Its
`last_candidates` spell the likeliest few of those, for the last few tokens.
"""

import inspect
from collections.abc import AsyncIterator
from typing import Any

import msgspec
import numpy as np
from fastapi import APIRouter, Depends, Request
from fastapi.responses import JSONResponse, Response
from pydantic import PrivateAttr
from vllm.entrypoints.openai.chat_completion.protocol import ChatCompletionRequest
from vllm.entrypoints.openai.chat_completion.serving import OpenAIServingChat
from vllm.entrypoints.serve.engine.protocol import ErrorResponse
from vllm.entrypoints.serve.utils.api_utils import (
    load_aware_call,
    validate_json_request,
    with_cancellation,
)
from vllm.logprobs import FlatLogprobs
from vllm.sampling_params import SamplingParams

from ..packed import PROTOCOL, SPELT_CANDIDATES, SPELT_POSITIONS

router = APIRouter()


def missing_features() -> list[str]:
    """What this route relies on, beyond its imports, and the installed vLLM lacks."""
    needs = [
        (SamplingParams(), ["flat_logprobs", "detokenize", "skip_special_tokens"]),
        (FlatLogprobs(), ["logprobs", "token_ids"]),
        (ChatCompletionRequest, ["to_sampling_params"]),
        (OpenAIServingChat, ["create_chat_completion", "_create_chat_logprobs"]),
    ]
    missing = [
        f"{getattr(owner, '__name__', type(owner).__name__)}.{name}"
        for owner, names in needs
        for name in names
        if not hasattr(owner, name)
    ]
    theirs, ours = (
        list(inspect.signature(handler.chat_completion_full_generator).parameters)[:7]
        for handler in (OpenAIServingChat, PackedChat)
    )
    if theirs != ours:
        missing.append("the arguments of chat_completion_full_generator")
    return missing


class PackedRequest(ChatCompletionRequest):
    _resolved: Any = PrivateAttr(None)
    """What the engine was given. A request leaves values open, for vLLM's defaults to fill."""

    def to_sampling_params(self, *arguments: Any, **options: Any) -> Any:
        parameters = super().to_sampling_params(*arguments, **options)
        # Otherwise vLLM builds an object for every candidate, and decodes each to text.
        parameters.flat_logprobs = True
        parameters.detokenize = False
        self._resolved = parameters
        return parameters


class PackedChat(OpenAIServingChat):
    """The stock handler for one request, which keeps that request's logprobs aside."""

    def __init__(self, stock: OpenAIServingChat) -> None:
        self.__dict__.update(vars(stock))
        self.packed: dict[str, Any] | None = None

    async def chat_completion_full_generator(
        self,
        request: PackedRequest,
        result_generator: AsyncIterator[Any],
        request_id: str,
        model_name: str,
        conversation: Any,
        tokenizer: Any,
        *arguments: Any,
        **options: Any,
    ) -> Any:
        async def with_text() -> AsyncIterator[Any]:
            async for result in result_generator:
                output = result.outputs[0]
                output.text = _text_of(output, request._resolved, tokenizer)
                self.packed = _pack(output, tokenizer)
                yield result

        return await super().chat_completion_full_generator(
            request, with_text(), request_id, model_name, conversation, tokenizer,
            *arguments, **options,
        )  # fmt: skip

    def _create_chat_logprobs(self, *arguments: Any, **options: Any) -> None:
        """Skipped: building these objects is what makes the stock route slow."""


def _text_of(output: Any, resolved: SamplingParams, tokenizer: Any) -> str:
    """What vLLM's detokenizer would have made, which omits the token that stopped the reply."""
    stopped = output.finish_reason == "stop" and not resolved.include_stop_str_in_output
    ids = list(output.token_ids[:-1] if stopped else output.token_ids)
    text: str = tokenizer.decode(ids, skip_special_tokens=resolved.skip_special_tokens)
    # A reply cut off inside a character ends in U+FFFD, which the detokenizer holds back.
    return text.rstrip("\ufffd")


def _pack(output: Any, tokenizer: Any) -> dict[str, Any]:
    flat = output.logprobs
    # Newer vLLMs keep the engine's arrays, which `logprobs` would turn into Python floats.
    rows = flat.rows() if flat and hasattr(flat, "rows") else None
    values = np.asarray(rows[1] if rows else flat.logprobs if flat else [], dtype="<f4")
    ids = np.asarray(rows[0] if rows else flat.token_ids if flat else [], dtype=np.int64)
    by_position = ids.reshape(len(output.token_ids), -1) if ids.size else ids.reshape(0, 1)
    last = by_position[-SPELT_POSITIONS:, 1 : SPELT_CANDIDATES + 1].tolist()
    spellings = {token: tokenizer.decode([token]) for token in set(output.token_ids).union(*last)}
    return {
        "tokens": [spellings[token] for token in output.token_ids],
        "values": values.tobytes(),
        "last_candidates": [[spellings[token] for token in row] for row in last],
    }


@router.get("")
async def describe() -> dict[str, int]:
    return {"protocol": PROTOCOL}


@router.post("/chat/completions", dependencies=[Depends(validate_json_request)])
@with_cancellation
@load_aware_call
async def complete(request: PackedRequest, raw_request: Request) -> Response:
    handler = PackedChat(raw_request.app.state.openai_serving_chat)
    needs_stock = request.stream or request.stop or request.use_beam_search or (request.n or 1) > 1
    if needs_stock or not request.logprobs or (request.top_logprobs or 0) < 1:
        reply = handler.create_error_response(
            "This route returns one whole reply with top_logprobs. For streaming, stop strings, "
            "beam search or n > 1, use /v1/chat/completions."
        )
    else:
        reply = await handler.create_chat_completion(request, raw_request)
    if isinstance(reply, ErrorResponse):
        return JSONResponse(reply.model_dump(), status_code=reply.error.code)
    # msgspec writes bytes as base64 itself, ten times as fast as the standard library.
    body = msgspec.json.encode(reply.model_dump() | {"packed_logprobs": handler.packed})
    return Response(body, media_type="application/json")
