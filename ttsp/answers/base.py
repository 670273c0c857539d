"""What every form of answer offers, and the two ways of pooling that the forms share."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..boxes import VisionProfile
from ..records import Crop, FormName, Intent, Picture, Reading, Trace

Key = TypeVar("Key")
Member = TypeVar("Member")
FloatArray = NDArray[np.float64]
Ballot = tuple[Trace, float]
"""A trace that has an answer, and its weight. Among equals, the earlier ballot wins."""


@dataclass(frozen=True)
class Asked:
    """All that reading a reply depends on."""

    question: str = ""
    options: Sequence[str] = ()
    form: FormName = "short"
    intent: Intent = frozenset()
    is_binding: bool = False
    """The form was set, and not guessed from the question, so a reply cannot choose another."""
    vision: VisionProfile | None = None
    pictures: Sequence[Picture] = ()
    frames: Sequence[Crop] = ()
    """What a point or a box may be drawn on, by `img_idx`."""


@dataclass(frozen=True)
class Candidate:
    """One answer in a vote, or one value in the vote on a field."""

    answer: str
    value: Any
    share: float
    backers: list[Trace] = field(default_factory=list)
    """The traces that agree with all of it."""
    image: int | None = None


class Form(Protocol):
    """A module that knows one form of answer."""

    def read(self, reply: str, asked: Asked) -> Reading | None:
        """The reply's answer, if it has one of this form."""

    def agreement(self, traces: list[Trace]) -> FloatArray:
        """How far each pair of answers agrees, from 0 to 1."""

    def pool(self, ballots: list[Ballot]) -> list[Candidate]:
        """The winner, then its rivals. The weights sum to 1, and so do the shares."""


def answer_of(trace: Trace) -> str:
    return trace["answer"] or ""


def grouped(pairs: Iterable[tuple[Key, Member]]) -> dict[Key, list[Member]]:
    """The members that have each key, in the order in which they come."""
    groups: dict[Key, list[Member]] = {}
    for key, member in pairs:
        groups.setdefault(key, []).append(member)
    return groups


def equal_pairs(keys: Iterable[Hashable]) -> FloatArray:
    """A matrix with 1 for each pair of equal keys, and 0 for the others."""
    numbers: dict[Hashable, int] = {}
    kinds = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return np.asarray(kinds[:, None] == kinds, float)


def by_clusters(
    ballots: list[Ballot], agreement: FloatArray, closeness: FloatArray
) -> list[Candidate]:
    """The answer that is closest to the others takes all that agree with it, and so on."""
    weights, candidates = np.array([weight for _, weight in ballots], dtype=float), []
    is_left = np.ones(len(ballots), dtype=bool)
    while is_left.any():
        support = (closeness @ (weights * is_left)).round(9)  # The order of a sum must not decide.
        centre = int(np.argmax(np.where(is_left, support, -1)))
        members = np.flatnonzero(is_left & (agreement[centre] == 1))
        trace, share = ballots[centre][0], math.fsum(weights[members])
        backers = [ballots[member][0] for member in members]
        value = trace.get("value", trace["answer"])
        candidates.append(Candidate(answer_of(trace), value, share, backers, trace.get("image")))
        is_left[members] = False
    return [candidates[0], *sorted(candidates[1:], key=lambda rival: -rival.share)]


def around_consensus(
    answer: str, value: Any, ballots: list[Ballot], overlaps: Sequence[float]
) -> list[Candidate]:
    """Each ballot gives the consensus the part that it shares with it, and keeps the rest."""
    cast = list(zip(ballots, overlaps, strict=True))
    share = math.fsum(weight * overlap for (_, weight), overlap in cast)
    backers = [trace for (trace, _), overlap in cast if overlap == 1]
    dissent: dict[str, list[Ballot]] = {}
    for (trace, weight), overlap in cast:
        if overlap < 1 and answer_of(trace) != answer:
            dissent.setdefault(answer_of(trace), []).append((trace, weight * (1 - overlap)))
    rivals = [
        Candidate(text, text, math.fsum(w for _, w in rest), [trace for trace, _ in rest])
        for text, rest in dissent.items()
    ]
    return [Candidate(answer, value, share, backers), *sorted(rivals, key=lambda r: -r.share)]
