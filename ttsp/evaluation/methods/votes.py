"""The baselines that are only a short rule for voting on a pool of fresh traces."""

import math

import numpy as np

from ...lookups import scorable
from ...method.signals import token_mean
from ...method.vote import tally
from ...records import RunResult, Trace
from ...settings import RunSettings

CISC_TEMPERATURE = 1.0
BORDA_POWER = 0.5
DEEPCONF_WINDOW = 2048
DEEPCONF_KEPT_PERCENT = 10


def base(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """One trace, the first of the pool."""
    return tally([(result["traces"][0], 1.0)])


def self_consistency(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """A plurality vote. A trace without an answer does not vote."""
    return tally((trace, 1.0) for trace in result["traces"])


def cisc(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """Votes weighted by softmax(c / T), where c is the response's probability per token."""
    rated = [(t, math.exp(token_mean(t, "mean_logprob"))) for t in scorable(result["traces"])]
    return tally((trace, math.exp(c / CISC_TEMPERATURE)) for trace, c in rated)


def self_certainty(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """A Borda vote, in which rank r of N gets (N − r + 1)^p.

    Certainty is defined over the whole vocabulary. Here it is approximated over the top k.
    """
    ranked = sorted(scorable(result["traces"]), key=lambda t: -token_mean(t, "mean_certainty"))
    return tally((trace, (len(ranked) - rank) ** BORDA_POWER) for rank, trace in enumerate(ranked))


def deepconf(result: RunResult, settings: RunSettings) -> dict[str, float]:
    """Offline: the most confident η% of traces vote, weighted by lowest-group confidence."""
    ballots = [(trace, lowest_group_confidence(trace)) for trace in scorable(result["traces"])]
    if not ballots:
        return {}
    threshold = np.percentile([weight for _, weight in ballots], 100 - DEEPCONF_KEPT_PERCENT)
    return tally(ballot for ballot in ballots if ballot[1] >= threshold)


def lowest_group_confidence(trace: Trace, window: int = DEEPCONF_WINDOW) -> float:
    confidences = [c for turn in trace["turns"] for c in turn["tokens"]["confidences_top20"]]
    width = min(window, len(confidences))
    sums = np.cumsum([0.0, *confidences])
    return float((sums[width:] - sums[:-width]).min() / width)
