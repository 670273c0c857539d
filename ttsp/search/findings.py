"""What the looks themselves show: a sum, where two things lie, or that a thing is not there.

A finding is one more ballot, beside the model's own view of the whole picture.
"""

import math
import re
from dataclasses import dataclass
from itertools import product

from ..answers.absence import NOT_THERE
from ..answers.likeness import words_of
from ..answers.options import LETTERS, options_of
from ..answers.vote_keys import YES_OR_NO, classes_of
from ..boxes import centre_of
from ..lookups import answered
from ..records import Box, Look, Run, Trace
from .crops import UNSEEN, best_cell, best_promise

ABSENT = 0.5
"""A thing may not be there if no look gave it this much."""
WEIGHT_OF_A_SUM = 0.5
"""Tiles miss things and cut others in two, so a sum beats only an unsure count of the whole."""
LEAST_LEAD = 0.25
"""A side whose chance is not this much above the other's is no finding."""
# Each side's axis, and the way along it.
SIDES = {"left": (0, -1), "right": (0, 1), "above": (1, -1), "below": (1, 1)}
# Is the egg box on the left or right side of the cup? The cup is above or below the egg box?
_WHICH_SIDE = re.compile(
    r"""
    (?: is[ ] | are[ ] )? (?: the | this | that ) [ ] (?P<subject> [\w -]+? ) [ ]
    (?: is[ ] | are[ ] )? (?: (?:on|to) [ ] the [ ] )?
    (?P<first> left | right | above | below ) [ ]or[ ] (?P<second> left | right | above | below )
    (?: [ ]side )? (?: [ ]of )? [ ] (?: the | this | that ) [ ] (?P<other> [\w -]+ ) \??
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Finding:
    answer: str
    probability: float
    weight: float
    """It wins if this is more than the probability of the whole picture's answer."""
    evidence: list[tuple[Box, str]]


def finding_of(run: Run, looks: list[Look], whole: list[Trace]) -> Finding | None:
    """`whole` are the traces of the whole picture. A search with a failed look finds nothing."""
    plan = run["search"]
    if not looks or any("fault" in look for look in looks):
        return None
    if plan.get("kind") == "count":
        return _sum(looks)
    if plan.get("kind") == "relation":
        return _arrangement(run, looks)
    # "Is the room free of people?" is not answered by finding no people.
    is_open = not options_of(run) and YES_OR_NO.isdisjoint(classes_of(answered(whole)))
    may_decline = run["settings"].get("may_decline", True)
    if may_decline and is_open and plan.get("is_sure") and (best := best_promise(looks)) < ABSENT:
        return Finding(NOT_THERE, 1 - best, 1 - 2 * best, [])
    return None


def _sum(tiles: list[Look]) -> Finding:
    total = sum(tile["count"] for tile in tiles)
    places = [(tile["box"], f"{tile['count']} here") for tile in tiles if tile["count"]]
    probability = math.prod(tile["promise"] for tile in tiles)
    return Finding(str(total), probability, WEIGHT_OF_A_SUM, places)


def _arrangement(run: Run, looks: list[Look]) -> Finding | None:
    """Only for a question that names two things and two opposite sides, and says nothing else.

    A thing that was only glimpsed still has a likeliest place. The confidence is then halved.
    """
    things, asked = run["search"]["things"], _WHICH_SIDE.fullmatch(run["question"].casefold())
    if asked is None or min(best_cell(looks, at)["promise"] for at in (0, 1)) < UNSEEN:
        return None
    subject, other = (_thing_in(asked[part], things) for part in ("subject", "other"))
    (axis, way), sides = SIDES[asked["first"]], [asked["first"], asked["second"]]
    if subject is None or other is None or subject == other or SIDES[sides[1]] != (axis, -way):
        return None
    answers = _answers_for(sides, run, things[subject], things[other])
    pairs = list(product(_places(looks, subject, axis), _places(looks, other, axis)))
    # Two things in one row or column of the grid may lie either way, and count for neither.
    lead = math.fsum(p * q * _sign((ours - theirs) * way) for (ours, p), (theirs, q) in pairs)
    if answers is None or abs(lead) < LEAST_LEAD:
        return None
    evidence = [(best_cell(looks, at)["box"], things[at]) for at in (subject, other)]
    return Finding(answers[lead < 0], (1 + abs(lead)) / 2, 2 * abs(lead), evidence)


def _thing_in(phrase: str, things: list[str]) -> int | None:
    """The thing that the phrase names, with at most one word more, as in "ketchup bottle"."""
    words = words_of(phrase)
    fitting = [
        at for at, thing in enumerate(things) if words_of(thing) in (words, words[1:], words[:-1])
    ]
    return max(fitting, key=lambda at: len(things[at]), default=None)


def _answers_for(sides: list[str], run: Run, subject: str, other: str) -> list[str] | None:
    """Each side's letter, if the options differ only in their side and keep the things' order."""
    options = [" ".join(words_of(option)) for option in options_of(run)]
    if not options:
        return sides
    blanked = {re.sub(rf"\b(?:{'|'.join(sides)})\b", "_", option, count=1) for option in options}
    naming = [[at for at, text in enumerate(options) if side in text.split()] for side in sides]
    if len(blanked) > 1 or sorted(naming) != [[0], [1]]:
        return None
    before, _, after = (set(part.split()) for part in blanked.pop().partition("_"))
    ours, theirs = set(words_of(subject)), set(words_of(other))
    is_turned = (theirs - ours) & before or (ours - theirs) & after
    return None if is_turned else [LETTERS[at] for (at,) in naming]


def _sign(number: float) -> int:
    return (number > 0) - (number < 0)


def _places(looks: list[Look], thing: int, axis: int) -> list[tuple[float, float]]:
    """Where along one axis each cell lies, with its share of the odds that the thing is there."""
    own = [look for look in looks if look.get("thing", 0) == thing]
    odds = [(look["promise"] + 1e-3) / (1 - look["promise"] + 1e-3) for look in own]
    return [
        (centre_of(look["box"])[axis], n / sum(odds)) for look, n in zip(own, odds, strict=True)
    ]
