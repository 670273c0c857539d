"""RTWI: filter and weight traces by the reliability of their looking and of their answering."""

import math
from statistics import fmean

import numpy as np

from ...method.entropy import critical_entropy_score
from ...method.vote import tally, vote_weight
from ...records import RunResult, Trace
from ...settings import RunSettings
from .votes import self_consistency

FALLBACK_POSITIONS = 32
THRESHOLD_PERCENTILE = 40
Stages = tuple[list[float], list[float]]


def stages(trace: Trace) -> Stages:
    """Entropies of every turn but the last, and of the last."""
    *looking, answering = (turn["tokens"]["entropies_top10"] for turn in trace["turns"])
    return [entropy for turn in looking for entropy in turn], answering


def choose_positions(zoomed: list[Stages]) -> int:
    """The k at which looking is, on average, furthest above answering in entropy."""
    lengths = [len(first) + len(second) for first, second in zoomed]
    if not lengths:
        return FALLBACK_POSITIONS
    low, high = max(1, int(0.1 * fmean(lengths))), int(min(0.4 * fmean(lengths), *lengths))
    high = max(high, low + 1)  # As its authors do when one short trace empties the range.

    def gap(k: int) -> float:
        return fmean(critical_entropy_score(b, k) - critical_entropy_score(a, k) for a, b in zoomed)

    return max((int(k) for k in np.linspace(low, high, 10)), key=gap)


def vote(result: RunResult, settings: RunSettings) -> dict[str, float]:
    # A trace without an answer casts no vote, but its authors count it in the thresholds.
    traces = [
        t for t in result["traces"] if t["turns"] and t["turns"][-1]["tokens"]["entropies_top10"]
    ]
    if not traces:
        return {}
    staged = list(map(stages, traces))
    k = choose_positions([pair for pair in staged if pair[0]])
    looking = [critical_entropy_score(first, k) if first else None for first, _ in staged]
    answering = [critical_entropy_score(second, k) for _, second in staged]
    t2 = float(np.percentile(answering, THRESHOLD_PERCENTILE))
    t1 = float(np.percentile([r for r in looking if r is not None] or t2, THRESHOLD_PERCENTILE))
    leaps = [
        (trace, _leap(t2 - t1, 2 * r2) if r1 is None else _leap(r2 - r1, r1 + r2))
        for trace, r1, r2 in zip(traces, looking, answering, strict=True)
        if trace["answer"] is not None and r2 >= t2 and (r1 is None or r1 >= t1)
    ]
    gamma = 0.1 if result["backbone"] == "qwen3-vl-thinking" else 1.0
    greatest = max((leap for _, leap in leaps), default=math.nan)
    weighted = tally((trace, vote_weight(leap, greatest, gamma)) for trace, leap in leaps)
    return weighted or self_consistency(result, settings)


def _leap(gain: float, level: float) -> float:
    return max(gain, 0) / (abs(level) + 1e-6)
