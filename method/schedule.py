"""Another wave, another round, or stop.

An adaptive run samples a round in waves, and leaves out the rest once the vote is clear. Each
choice is made when a whole wave has finished, so the order of finishing changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..lookups import answered
from ..records import Ledger, StopReason, Trace
from ..settings import RunSettings
from .gate import retained_count
from .pools import trace_id
from .stopping import has_open_points, lead_confidence
from .vote import count


class Goal(Protocol):
    """What the run's task makes of its traces."""

    def is_settled(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        """No more traces are needed."""

    def is_clear(self, traces: list[Trace], ledger: Ledger | None) -> bool:
        """The rest of a round whose traces agree is not needed."""

    def is_decided(self, traces: list[Trace], rounds_left: int) -> bool:
        """The traces to come could not change the winner."""


@dataclass(frozen=True)
class Progress:
    traces: list[Trace]
    ledger: Ledger | None
    round: int
    """The round that is being sampled, or has just been audited."""
    width: int
    """How many traces that round has, once it is whole."""
    most_at_once: int
    """Only so many of its slots may begin yet."""
    has_more_to_see: bool = True
    limit: StopReason | None = None
    """The limit on time or tokens that has been reached, if any."""


class Step(NamedTuple):
    wave: Sequence[int] = ()
    """The slots of this round to sample now."""
    closes_round: bool = False
    stop: StopReason | None = None
    """Why the run ends early. That the last round is done is for the graph's loop to see."""


def choose_step(progress: Progress, goal: Goal, settings: RunSettings) -> Step:
    traces, ledger = progress.traces, progress.ledger
    sampled = [trace for trace in traces if trace["round"] == progress.round]
    done = {trace["id"] for trace in sampled if trace["status"] != "timed_out"}
    left = [slot for slot in range(progress.width) if trace_id(progress.round, slot) not in done]
    if not left:
        return Step(closes_round=True, stop=_early_stop(progress, goal, settings))
    # With any dissent, the gate needs its whole choice.
    missing = retained_count(settings) - len(answered(sampled))
    may_end_early = settings.adaptive and _all_agree(sampled)
    if may_end_early and missing <= 0 and goal.is_clear(traces, ledger):
        is_settled = goal.is_settled(traces, ledger)
        reason = "settled" if is_settled else _early_stop(progress, goal, settings)
        return Step(closes_round=True, stop=reason)
    if progress.limit:  # The round stays open, to be finished under a higher limit.
        return Step(stop=progress.limit)
    if may_end_early and missing > 0 and _could_settle(progress, settings):
        left = left[:missing]
    return Step(wave=[slot for slot in left if slot < progress.most_at_once])


def _early_stop(progress: Progress, goal: Goal, settings: RunSettings) -> StopReason | None:
    if (rounds_left := settings.rounds - progress.round) <= 0:
        return None
    if settings.adaptive and goal.is_decided(progress.traces, rounds_left):
        return "decided"
    if settings.adaptive and goal.is_settled(progress.traces, progress.ledger):
        return "settled"
    if not progress.has_more_to_see:
        return "exhausted"
    return progress.limit


def _could_settle(progress: Progress, settings: RunSettings) -> bool:
    """It would, if every trace that the gate has room for agreed."""
    at_best = lead_confidence(progress.round * retained_count(settings), 0)
    return settings.stop_confidence <= at_best and not (
        settings.stop_confidence == 1 or has_open_points(progress.ledger)
    )


def _all_agree(sampled: list[Trace]) -> bool:
    voters = answered(sampled)
    vote = count((trace, 1.0) for trace in voters)
    return not voters or len(vote.candidates[0].backers) == len(voters)
