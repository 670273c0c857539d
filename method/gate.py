"""Relative gating."""

import math

from ..lookups import answered
from ..records import Trace
from ..settings import RunSettings
from .pools import exact
from .signals import OwnSignal, reliabilities


def retained_count(settings: RunSettings) -> int:
    """⌈(1 − ρ)K⌉."""
    return max(1, math.ceil((1 - exact(settings.gate_ratio)) * settings.width))


def gate_round(
    traces: list[Trace], settings: RunSettings, signal: OwnSignal | None = None
) -> list[Trace]:
    """Score one round and retain its best. A trace without an answer gets no score.

    A trace that loops until it is cut off has low entropy, so ranking it would put it first.
    """
    valid = answered(traces)
    names = (trace["id"] for trace in valid)
    scores = dict(zip(names, reliabilities(valid, settings, signal), strict=True))
    kept = sorted(scores, key=lambda name: -scores[name])[: retained_count(settings)]
    return [
        {**trace, "score": scores.get(trace["id"]), "retained": trace["id"] in kept}
        for trace in traces
    ]


def gated_so_far(traces: list[Trace], settings: RunSettings) -> list[Trace]:
    """With an unfinished round gated as it stands, for a provisional vote."""
    scored = [trace for trace in traces if trace["score"] is not None]
    return scored + gate_round([trace for trace in traces if trace["score"] is None], settings)


def best_retained(traces: list[Trace]) -> list[Trace]:
    """The retained traces, best first."""
    return sorted((trace for trace in traces if trace["retained"]), key=lambda t: -score_of(t))


def score_of(trace: Trace) -> float:
    return -math.inf if trace["score"] is None else trace["score"]
