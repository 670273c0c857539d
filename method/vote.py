"""The reliability-weighted vote."""

import math
from collections import Counter
from collections.abc import Iterable

from .answers.vote_keys import VoteKey, classes_of
from .gate import best_retained, score_of
from .records import Trace


def vote_weight(score: float, best: float, temperature: float) -> float:
    """w(τ) = exp(s/γ), divided by the weight of `best` so that no γ can overflow it."""
    if temperature == 0:
        return float(score == best)
    return math.exp((score - best) / temperature)


def tally(ballots: Iterable[tuple[Trace, float]]) -> dict[str, float]:
    """Each answer's share of the weight, the winner first. A tie goes to the earlier ballot.

    Equivalent answers vote together, under their commonest spelling.
    """
    cast = [(trace, weight) for trace, weight in ballots if trace["answer"] is not None]
    classes: dict[VoteKey, list[tuple[str, float]]] = {}
    for (trace, weight), key in zip(cast, classes_of(t for t, _ in cast), strict=True):
        classes.setdefault(key, []).append((trace["answer"] or "", weight))
    totals = {
        Counter(answer for answer, _ in votes).most_common(1)[0][0]: math.fsum(w for _, w in votes)
        for votes in classes.values()
    }
    whole = math.fsum(totals.values()) or 1.0
    return {answer: totals[answer] / whole for answer in sorted(totals, key=lambda a: -totals[a])}


def weighted_ballots(traces: list[Trace], temperature: float) -> list[tuple[Trace, float]]:
    """The retained traces with their weights, best first, so that the best one breaks a tie."""
    voters = best_retained(traces)
    return [(t, vote_weight(score_of(t), score_of(voters[0]), temperature)) for t in voters]


def weighted_vote(traces: list[Trace], temperature: float) -> dict[str, float]:
    """A* is the first key: the answer with the most weight over the retained traces."""
    return tally(weighted_ballots(traces, temperature))


def winner(votes: dict[str, float]) -> str | None:
    return next(iter(votes), None)


def confident_winner(votes: dict[str, float], least_share: float) -> str | None:
    """None also where the winner has too little of the vote. Rounding must not decide that."""
    return winner(votes) if round(max(votes.values(), default=0), 9) >= least_share else None
