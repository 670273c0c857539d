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
from ..packed import SPELT_CANDIDATES, SPELT_POSITIONS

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


class _SpeltCandidate(msgspec.Struct):
    token: str = ""
    logprob: float | None = None


class _SpeltPosition(msgspec.Struct):
    top_logprobs: list[_SpeltCandidate]


class _StockLogprobs(msgspec.Struct):
    content: list[msgspec.Raw] | None = None


class _PackedLogprobs(msgspec.Struct):
    tokens: list[str]
    values: bytes
    last_candidates: list[list[str]] = []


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


_completion, _position = msgspec.json.Decoder(_Completion), msgspec.json.Decoder(_Position)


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
        return _decoded(body)
    except msgspec.DecodeError:  # It refuses a lone surrogate, which JSON allows.
        return _decoded(storable(json.dumps(json.loads(body), ensure_ascii=False)).encode())


def _decoded(body: bytes) -> Reply:
    completion = _completion.decode(body)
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
    if not _are_probabilities(logprobs) or (logprobs.sampled > logprobs.top[:, 0] + ROUNDING).any():
        raise ValueError("Its logprobs are no probabilities.")
    spelt = _letters_of("".join(logprobs.tokens))
    is_empty = not (said.content or said.tool_calls or said.reasoning or said.reasoning_content)
    is_lost = spelt and is_empty and reply.finish_reason == "stop"
    if is_lost or _letters_of(said.content or "") not in spelt:
        raise ValueError("Its text is not that of its tokens.")


def if_covering(logprobs: Logprobs | None, text: str) -> Logprobs | None:
    """Some servers list the logprobs of only a part of the text."""
    listed = len(_letters_of("".join(logprobs.tokens))) if logprobs else 0
    return logprobs if listed >= 0.9 * len(_letters_of(text)) else None


def _letters_of(text: str) -> str:
    """Tokens split other characters, and parsers take out the tags."""
    return _NOT_A_LETTER.sub("", _TAG.sub("", text))


def _are_probabilities(logprobs: Logprobs) -> bool:
    mass = np.exp(np.minimum(logprobs.top, 1)).sum(axis=1)
    return bool(((mass > 0) & (mass <= 1 + ROUNDING)).all())


def logprobs_in(metadata: object) -> Logprobs | None:
    """From plain data in OpenAI's shape, or its `content` alone. None for anything else."""
    with suppress(msgspec.MsgspecError, TypeError, UnicodeError):
        shaped = {"content": metadata} if isinstance(metadata, list) else metadata
        stock = msgspec.json.decode(msgspec.json.encode(shaped), type=_StockLogprobs)
        if stock.content:
            return _gather(stock.content)
    return None


def _unpack(packed: _PackedLogprobs) -> Logprobs:
    rows = np.frombuffer(packed.values, "<f4").reshape(len(packed.tokens), -1).astype(np.float64)
    ends = zip(
        packed.last_candidates[::-1], rows[: -SPELT_POSITIONS - 1 : -1, 1:].tolist(), strict=False
    )
    last = [list(zip(texts, values, strict=False)) for texts, values in ends][::-1]
    return Logprobs.from_rows(packed.tokens, rows[:, 0], rows[:, 1:], last)


def _gather(listed: list[msgspec.Raw]) -> Logprobs | None:
    """None if they have gaps, or are placeholders. Only the end of the turn may be unscored."""
    positions = list(map(_position.decode, listed))
    if len(positions) > 2 and not positions[-1].top_logprobs:
        listed, positions = listed[:-1], positions[:-1]
    candidates = [position.top_logprobs or [] for position in positions]
    if not all(candidates):
        return None
    top = np.full((len(positions), max(map(len, candidates))), MASKED)
    for row, own in zip(top, candidates, strict=True):
        row[: len(own)] = np.array([candidate.logprob for candidate in own], float)
    sampled = np.array([position.logprob for position in positions], float)
    last = [_spelt(position) for position in listed[-SPELT_POSITIONS:]]
    logprobs = Logprobs.from_rows([position.token for position in positions], sampled, top, last)
    return logprobs if _are_probabilities(logprobs) else None


def _spelt(position: msgspec.Raw) -> list[tuple[str, float]]:
    best = msgspec.json.decode(position, type=_SpeltPosition).top_logprobs[:SPELT_CANDIDATES]
    return [(one.token, MASKED if one.logprob is None else one.logprob) for one in best]
