"""DeepConf, offline: the most confident η% of traces vote, weighted by lowest-group confidence."""

import numpy as np

from ...lookups import scorable
from ...method.vote import tally
from ...records import RunResult, Trace
from ...settings import RunSettings

WINDOW = 2048
KEPT_PERCENT = 10


def lowest_group_confidence(trace: Trace, window: int = WINDOW) -> float:
    confidences = [c for turn in trace["turns"] for c in turn["tokens"]["confidences_top20"]]
    width = min(window, len(confidences))
    sums = np.cumsum([0.0, *confidences])
    return float((sums[width:] - sums[:-width]).min() / width)


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    ballots = [(trace, lowest_group_confidence(trace)) for trace in scorable(result["traces"])]
    if not ballots:
        return {}
    threshold = np.percentile([weight for _, weight in ballots], 100 - KEPT_PERCENT)
    return tally(ballot for ballot in ballots if ballot[1] >= threshold)
