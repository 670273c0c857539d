"""The adaptive budget: two reasons to stop before round N."""

import math

from ..records import Ledger, Trace
from ..settings import RunSettings
from .gate import best_retained, retained_count, score_of
from .signals import best_possible_score
from .vote import count, vote_weight, weighted_ballots

AGREED = 0.95
"""How sure it must be that a leader is the likelier, if any trace dissents."""


def is_decided(traces: list[Trace], rounds_left: int, settings: RunSettings) -> bool:
    """The leader would win even if every trace to come scored perfectly for the runner-up."""
    ceiling = best_possible_score(settings)
    weight = math.fsum(
        vote_weight(score_of(trace), ceiling, settings.vote_temperature)
        for trace in best_retained(traces)
    )
    vote = count(weighted_ballots(traces, settings.vote_temperature))
    return vote.margin * weight > rounds_left * retained_count(settings)


def lead_confidence(leader: int, rival: int) -> float:
    """P(X > ½) for X ~ Beta(leader + 1, rival + 1): that the leader is truly the likelier."""
    draws = leader + rival + 1
    return sum(math.comb(draws, wins) for wins in range(leader + 1)) / (1 << draws)


def is_agreed(backers: list[int]) -> bool:
    """By the traces behind each reading, the leader's first. One alone agrees with nobody."""
    leader, *rivals = backers
    return lead_confidence(leader, max(rivals)) >= AGREED if rivals else leader >= 2


def has_open_points(ledger: Ledger | None) -> bool:
    return bool(ledger and (ledger["conflicts"] or ledger["warning"]))


def is_settled(traces: list[Trace], ledger: Ledger | None, settings: RunSettings) -> bool:
    """No conflict is open, and the leader is the likelier of the top two at the set confidence."""
    if has_open_points(ledger):
        return False
    vote = count(weighted_ballots(traces, settings.vote_temperature))
    ranked = [len(candidate.backers) for candidate in vote.candidates]
    if not ranked or settings.stop_confidence == 1:
        return False
    return lead_confidence(ranked[0], max(ranked[1:], default=0)) >= settings.stop_confidence
