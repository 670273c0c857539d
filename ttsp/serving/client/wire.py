"""Decoding a reply's bytes straight into arrays, with no SDK object per logprob."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from ...method.entropy import MASKED, Logprobs
from ...records import Usage
from ...text import storable

ROUNDING = 0.02
"""How far an engine's half precision may move a sum of probabilities."""
_NOT_A_LETTER = re.compile(r"[^A-Za-z0-9]")
_TAG = re.compile(r"<[^<>]*>")


class _Candidate(msgspec.Struct, gc=False):
    logprob: float | None = None  # JSON has no minus infinity, and some servers write null.


class _Position(msgspec.Struct, gc=False):
    token: str = ""
    logprob: float | None = None
    top_logprobs: list[_Candidate] | None = None


class _StockLogprobs(msgspec.Struct):
    content: list[_Position] | None = None


class _PackedLogprobs(msgspec.Struct):
    tokens: list[str]
    values: bytes


class Function(msgspec.Struct):
    name: str = ""
    arguments: Any = None


class ToolCall(msgspec.Struct):
    function: Function
    id: str | None = None


class Message(msgspec.Struct):
    content: str | None = None
    tool_calls: list[ToolCall] | None = None
    # vLLM renamed this field, and ChatOpenAI drops it under either name.
    reasoning: str | None = None
    reasoning_content: str | None = None


class _Choice(msgspec.Struct):
    message: Message
    finish_reason: str | None = None
    logprobs: _StockLogprobs | None = None


class _Completion(msgspec.Struct):
    choices: list[_Choice]
    id: str | None = None
    model: str | None = None
    usage: Usage | None = None
    packed_logprobs: _PackedLogprobs | None = None


_completion = msgspec.json.Decoder(_Completion)


@dataclass(frozen=True)
class Reply:
    id: str
    model: str
    message: Message
    finish_reason: str | None
    usage: Usage
    logprobs: Logprobs | None


def decode_reply(body: bytes) -> Reply:
    """Raises ValueError if the body is no chat completion."""
    try:
        completion = _completion.decode(body)
    except msgspec.DecodeError:  # It refuses a lone surrogate, which JSON allows.
        completion = _completion.decode(storable(json.dumps(json.loads(body), ensure_ascii=False)))
    if not completion.choices:
        raise ValueError("it has no choices")
    choice, logprobs = completion.choices[0], None
    if completion.packed_logprobs and completion.packed_logprobs.tokens:
        logprobs = _unpack(completion.packed_logprobs)
    elif choice.logprobs and choice.logprobs.content:
        logprobs = _gather(choice.logprobs.content)
    counted = len(logprobs.tokens) if logprobs else 0
    usage = completion.usage or Usage(prompt_tokens=0, completion_tokens=counted)
    return Reply(
        completion.id or "",
        completion.model or "",
        choice.message,
        choice.finish_reason,
        usage,
        logprobs,
    )


def require_soundly_packed(reply: Reply, wanted: int) -> None:
    """Raise ValueError if the plugin's reply cannot be what the engine wrote."""
    logprobs, said = reply.logprobs, reply.message
    if logprobs is None:
        raise ValueError("Its reply has no logprobs.")
    if logprobs.top.shape != (reply.usage["completion_tokens"], wanted):
        raise ValueError("Its logprobs are too few or too many.")
    mass = np.exp(np.minimum(logprobs.top, 1)).sum(axis=1)
    beats_the_best = logprobs.sampled > logprobs.top[:, 0] + ROUNDING
    if ((mass > 1 + ROUNDING) | (mass == 0) | beats_the_best).any():
        raise ValueError("Its logprobs are no probabilities.")
    # Tokens split other characters, and parsers take out the tags.
    spelt = _NOT_A_LETTER.sub("", _TAG.sub("", "".join(logprobs.tokens)))
    text = _NOT_A_LETTER.sub("", _TAG.sub("", said.content or ""))
    is_lost = spelt and not (
        said.content or said.tool_calls or said.reasoning or said.reasoning_content
    )
    if text not in spelt or (is_lost and reply.finish_reason == "stop"):
        raise ValueError("Its text is not that of its tokens.")


def logprobs_in(metadata: object) -> Logprobs | None:
    """From plain data in OpenAI's shape, or its `content` alone. None for anything else."""
    with suppress(msgspec.ValidationError):
        shaped = {"content": metadata} if isinstance(metadata, list) else metadata
        if positions := msgspec.convert(shaped, _StockLogprobs).content:
            return _gather(positions)
    return None


def _unpack(packed: _PackedLogprobs) -> Logprobs:
    rows = np.frombuffer(packed.values, "<f4").reshape(len(packed.tokens), -1).astype(np.float64)
    return Logprobs.from_rows(packed.tokens, rows[:, 0], rows[:, 1:])


def _gather(positions: list[_Position]) -> Logprobs:
    top = np.full((len(positions), max(len(at.top_logprobs or [at]) for at in positions)), MASKED)
    for row, at in zip(top, positions, strict=True):
        values = [candidate.logprob for candidate in at.top_logprobs or ()] or [at.logprob]
        row[: len(values)] = np.array(values, float)
    sampled = np.array([position.logprob for position in positions], float)
    return Logprobs.from_rows([position.token for position in positions], sampled, top)
