"""The reliability-weighted vote."""

import math
from collections.abc import Iterable

from ..answers.base import Ballot
from ..answers.forms import Vote, pool
from ..records import Trace
from .gate import best_retained, score_of


def vote_weight(score: float, best: float, temperature: float) -> float:
    """w(τ) = exp(s/γ), divided by the weight of `best` so that no γ can overflow it."""
    if temperature == 0:
        return float(score == best)
    return math.exp((score - best) / temperature)


def count(ballots: Iterable[Ballot]) -> Vote:
    """Answers that agree vote together, by the rule of their form. A tie goes to the earlier."""
    return pool([ballot for ballot in ballots if ballot[0]["answer"] is not None])


def tally(ballots: Iterable[Ballot]) -> dict[str, float]:
    """Each answer's share of the weight, the winner first."""
    return count(ballots).shares


def weighted_ballots(traces: list[Trace], temperature: float) -> list[Ballot]:
    """The retained traces with their weights, best first, so that the best one breaks a tie."""
    voters = best_retained(traces)
    return [(t, vote_weight(score_of(t), score_of(voters[0]), temperature)) for t in voters]


def weighted_vote(traces: list[Trace], temperature: float) -> dict[str, float]:
    """A* is the first key: the answer with the most weight over the retained traces."""
    return tally(weighted_ballots(traces, temperature))


def winner(votes: dict[str, float]) -> str | None:
    return next(iter(votes), None)


def winners_share(votes: dict[str, float]) -> float:
    """Rounded, so that the last bit of a sum decides nothing."""
    return round(next(iter(votes.values()), 0.0), 9)


def confident_winner(votes: dict[str, float], least_share: float) -> str | None:
    """None also where the winner has too little of the vote."""
    return winner(votes) if winners_share(votes) >= least_share else None
