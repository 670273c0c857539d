"""How far the winner can be trusted, from what the run has recorded. It is not in the paper."""

import math

from ..lookups import answered
from ..records import Trace
from .vote import count


def confidence(winner: list[Trace], traces: list[Trace], found: float) -> float:
    """found × Σ p(τ) / (n + 1), summed over the traces that gave the winning answer.

    `winner` are its backers in the vote, and n counts every trace, answered or not, kept or not.
    p(τ) is the probability that a trace gave its answer, and `found` that it saw the right place.
    The one more is a trace that is assumed to disagree, so that a few can never be certain.
    """
    ballots = [(trace, trace.get("probability", 1.0)) for trace in answered(traces)]
    candidates, names = count(ballots).candidates, {trace["id"] for trace in winner}
    if not candidates:
        return 0.0
    # A pooled list or object may be no one trace's answer. It is then the first candidate.
    same = (one for one in candidates if names & {trace["id"] for trace in one.backers})
    support = next(same, candidates[0]).share * math.fsum(weight for _, weight in ballots)
    # An answer that the search read off its looks was not sampled, and so has no sampling error.
    is_sampled = not any("searched" in trace for trace in traces)
    return round(found * support / (len(traces) + is_sampled), 6)
