"""An utterance as vLLM would put it on the wire, with logprobs that reflect its doubt."""

import json
import random
import re
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from .config import Body, Config, Fault
from .model import Utterance
from .prompt import Prompt

LEVELS = 64
ROUTINE_SHARE = 0.75
TOOL = "image_zoom_in_tool"


def completion(
    said: Utterance, prompt: Prompt, config: Config, fault: Fault | None, packed: bool
) -> bytes:
    body, kind = prompt.body, fault.kind if fault else None
    call = json.dumps({"name": TOOL, "arguments": said.zoom})
    raw = said.text + (f"\n<tool_call>\n{call}\n</tool_call>" if said.zoom else "")
    if fault and kind == "say":
        raw = str(fault.message.get("content", raw) or "")
    tokens = [*re.findall(r"\s*(?:\w+|\S)", raw), "<|im_end|>"]
    if fault and kind == "loop":
        raw = fault.message["content"]
        tokens = re.findall(r"\n| *(?:\w+|\S)", raw)
    limit = body.get("max_completion_tokens") or body.get("max_tokens") or len(tokens)
    limit = min(limit, config.max_model_len - prompt.tokens)
    limit = min(limit, len(tokens) - 1) if kind == "truncate" else limit
    message: Body = {"role": "assistant", "content": raw}
    finish = "stop"
    if limit < len(tokens):
        tokens, finish = tokens[:limit], "length"
        message["content"] = "".join(tokens)
    elif kind == "loop":
        finish = "repetition"
    elif fault and kind == "say":
        message |= fault.message
    elif said.zoom and body.get("tools") and kind != "unparsed_call":
        function = {"name": TOOL, "arguments": json.dumps(said.zoom)}
        calls = [
            {"id": f"call-{random.getrandbits(48):x}", "type": "function", "function": function}
        ]
        message, finish = message | {"content": said.text, "tool_calls": calls}, "tool_calls"
    choice: Body = {"index": 0, "message": message, "finish_reason": finish, "logprobs": None}
    usage = {"prompt_tokens": prompt.tokens, "completion_tokens": len(tokens)}
    reply: Body = {
        "id": "chatcmpl-simulated",
        "object": "chat.completion",
        "created": 0,
        "model": config.model,
        "choices": [choice],
        "usage": usage | {"total_tokens": sum(usage.values())},
    }
    if body.get("logprobs") and kind != "no_logprobs":
        width = min(body.get("top_logprobs") or 1, config.max_logprobs)
        levels = _levels(len(tokens), said.doubt, random.Random(body.get("seed")))
        if packed:
            reply["packed_logprobs"] = _packed(tokens, levels, width)
        else:
            choice["logprobs"] = _stock(tokens, levels, width)
    return msgspec.json.encode(reply)


def _levels(count: int, doubt: float, rng: random.Random) -> list[int]:
    """Most tokens are routine. The rest carry the utterance's doubt."""
    scales = rng.choices([0.08, 1.0], [ROUTINE_SHARE, 1 - ROUTINE_SHARE], k=count)
    return [min(LEVELS - 1, int(LEVELS * doubt * scale * rng.uniform(0.4, 1))) for scale in scales]


@lru_cache(maxsize=4 * LEVELS)
def _distribution(level: int, width: int) -> NDArray[np.float32]:
    """Geometric, and flatter at a higher level. The sampled token is always the likeliest."""
    ratio = 0.001 + 0.8 * level / LEVELS
    return np.asarray(np.log1p(-ratio) + np.arange(width) * np.log(ratio), dtype="<f4")


def _packed(tokens: list[str], levels: list[int], width: int) -> Body:
    top = np.array([_distribution(level, width) for level in levels])
    return {"tokens": tokens, "values": np.hstack([top[:, :1], top]).tobytes()}


def _stock(tokens: list[str], levels: list[int], width: int) -> Body:
    def position(token: str, level: int) -> Body:
        sampled = _candidate(token, float(_distribution(level, width)[0]))
        top = b"[" + msgspec.json.encode(sampled) + _runners_up(level, width) + b"]"
        return sampled | {"top_logprobs": msgspec.Raw(top)}

    return {"content": list(map(position, tokens, levels))}


@lru_cache(maxsize=4 * LEVELS)
def _runners_up(level: int, width: int) -> bytes:
    others = enumerate(_distribution(level, width)[1:].tolist())
    return b"".join(b"," + msgspec.json.encode(_candidate(f"w{n}", value)) for n, value in others)


def _candidate(token: str, logprob: float) -> Body:
    return {"token": token, "logprob": logprob, "bytes": list(token.encode())}
