"""Having a server end a turn that repeats itself, and taking the repeats out of the reply."""

from bisect import bisect_left
from dataclasses import replace
from itertools import accumulate

import msgspec

from ...answers.loops import LOOPED, before_the_loop
from ...method.entropy import Logprobs
from .wire import Reply

FIELD = "repetition_detection"
# vLLM compares tokens for every size at every step, so the range is narrow. It also finds shorter
# patterns, as their multiples. A built-in llama.cpp takes the field as leave to use our own test.
# vLLM cannot tell a loop from a table's equal rows, so such a turn is asked again with more room.
DETECTIONS = [{"min_pattern_size": 12, "max_pattern_size": 64, "min_count": n} for n in (10, 100)]


def without_loop(reply: Reply) -> Reply | None:
    """None if it ends in no loop. A loop's tokens are sure ones, and would flatter its score."""
    message, logprobs = reply.message, reply.logprobs
    if reply.finish_reason == "stop":
        return None
    texts = {name: getattr(message, name) for name in ("content", "reasoning", "reasoning_content")}
    cut = {
        n: kept for n, text in texts.items() if (kept := before_the_loop(text or "")) is not None
    }
    if logprobs and (kept := before_the_loop("".join(logprobs.tokens))) is not None:
        count = bisect_left(list(accumulate(map(len, logprobs.tokens))), len(kept)) + 1
        logprobs = Logprobs(logprobs.tokens[:count], logprobs.sampled[:count], logprobs.top[:count])
    elif not cut:
        return None
    message = msgspec.structs.replace(message, **cut)
    return replace(reply, message=message, logprobs=logprobs, finish_reason=LOOPED)
