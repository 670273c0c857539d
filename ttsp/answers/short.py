"""A choice or a short answer. Those with the same key vote together."""

import math
from collections import Counter
from collections.abc import Sequence

from ..records import Intent, Reading, Trace
from .base import Asked, Ballot, Candidate, FloatArray, answer_of, equal_pairs, grouped
from .dressing import as_written
from .letters import match_letters
from .options import typed_options
from .statements import statements
from .vote_keys import classes_of, vote_key

MAX_ANSWER_LENGTH = 1000


def read_answer(
    reply: str, options: Sequence[str] = (), question: str = "", is_ordered: bool = False
) -> str | None:
    """a(τ): the option's letter, or the plain answer when there are no options. Never a guess.

    Options that were only typed into the question count too, but allow another answer.
    """
    known, said = options or typed_options(question), statements(reply)
    for text, _ in said:
        is_short = len(text) <= MAX_ANSWER_LENGTH
        if is_short and (letters := match_letters(text, known, is_ordered)):
            return letters
    firm = (as_written(one.text) for one in said if one.is_firm and not options)
    return next(firm, None) or None


def read(reply: str, asked: Asked) -> Reading | None:
    answer = read_answer(reply, asked.options, asked.question, "order" in asked.intent)
    return None if answer is None else keyed(answer, asked.intent)


def keyed(answer: str, intent: Intent) -> Reading:
    return Reading(answer=answer, vote_key=list(vote_key(answer, intent)))


def agreement(traces: list[Trace]) -> FloatArray:
    return equal_pairs(classes_of(traces))


def pool(ballots: list[Ballot]) -> list[Candidate]:
    """Each class of answers stands under its commonest spelling."""
    keys = classes_of(trace for trace, _ in ballots)
    candidates = []
    for members in grouped(zip(keys, ballots, strict=True)).values():
        backers = [trace for trace, _ in members]
        ((spelling, _),) = Counter(map(answer_of, backers)).most_common(1)
        share = math.fsum(weight for _, weight in members)
        candidates.append(Candidate(spelling, spelling, share, backers))
    return sorted(candidates, key=lambda candidate: -candidate.share)
