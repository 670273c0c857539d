"""An adaptive run samples a round in waves, and leaves out the rest once the vote is clear.

Each choice is made when a whole wave has finished, so the order of finishing changes nothing.
"""

from .gate import retained_count
from .pools import trace_id
from .records import Ledger, Trace, answered
from .settings import RunSettings
from .stopping import lead_confidence
from .vote import count


def next_wave(
    sampled: list[Trace], number: int, ledger: Ledger | None, settings: RunSettings
) -> list[int]:
    """The slots of round `number` to sample now: while all agree, just enough to fill the gate."""
    done = {trace["id"] for trace in sampled if trace["status"] != "timed_out"}
    left = [slot for slot in range(settings.width) if trace_id(number, slot) not in done]
    wanted = retained_count(settings)
    can_settle = (
        settings.adaptive
        and lead_confidence(number * wanted, 0) >= settings.stop_confidence
        and settings.stop_confidence < 1
        and not (ledger and (ledger["conflicts"] or ledger["warning"]))
    )
    missing = wanted - len(answered(sampled))
    return left[:missing] if can_settle and missing > 0 and all_agree(sampled) else left


def fills_the_gate_as_one(sampled: list[Trace], settings: RunSettings) -> bool:
    """Only then may a round end early: with any dissent, the gate needs its whole choice."""
    return len(answered(sampled)) >= retained_count(settings) and all_agree(sampled)


def all_agree(sampled: list[Trace]) -> bool:
    voters = answered(sampled)
    vote = count((trace, 1.0) for trace in voters)
    return not voters or len(vote.candidates[0].backers) == len(voters)
