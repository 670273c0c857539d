"""CISC: votes weighted by softmax(c / T), where c is the response's probability per token."""

import math

from ...lookups import scorable
from ...method.signals import token_mean
from ...method.vote import tally
from ...records import RunResult
from ...settings import RunSettings

TEMPERATURE = 1.0


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    traces = scorable(result["traces"])
    confidences = (math.exp(token_mean(trace, "mean_logprob")) for trace in traces)
    return tally((t, math.exp(c / TEMPERATURE)) for t, c in zip(traces, confidences, strict=True))
