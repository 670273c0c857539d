"""What the looks themselves show: a sum, where two things lie, or that a thing is not there."""

import math
from dataclasses import dataclass
from itertools import product

from ..answers.absence import NOT_THERE
from ..answers.likeness import words_of
from ..answers.numbers import number_in
from ..answers.options import LETTERS, options_of
from ..boxes import centre_of
from ..records import Box, Look, Run
from .crops import best_cell, best_promise, has_found, seams

ABSENT = 0.5
"""A thing is not there if no look gave it this much."""
DOUBTED = 0.5
"""What is left of the confidence where a search was skipped, or learnt nothing."""
# Each side's axis, and the way along it.
SIDES = {"left": (0, -1), "right": (0, 1), "above": (1, -1), "below": (1, 1)}


@dataclass(frozen=True)
class Finding:
    answer: str
    probability: float
    evidence: list[tuple[Box, str]]


def finding_of(run: Run, looks: list[Look]) -> Finding | None:
    """None where traces must answer. A model that was only slow to zoom answers for itself."""
    plan = run["search"]
    if plan["waits_for_model"] or not looks or run["format_version"] < 5:
        return None
    if plan.get("kind") == "count":
        return _sum(run, looks)
    if plan.get("kind") == "relation":
        return _arrangement(run, looks)
    is_absent = best_promise(looks) < ABSENT and not any("fault" in look for look in looks)
    if is_absent and plan.get("is_sure") and not options_of(run):
        return Finding(NOT_THERE, 1 - best_promise(looks), [])
    return None


def sureness_of_search(run: Run, looks: list[Look]) -> float:
    """The probability that the traces saw what the question is about. With no search it is 1."""
    if "search" not in run or (run["search"]["waits_for_model"] and "kind" not in run["search"]):
        return 1.0
    plan = run["search"]
    if not looks:
        return 1.0 if plan.get("is_sure") else DOUBTED
    answered = sum("fault" not in look for look in looks) / len(looks)
    if plan.get("kind") == "count":
        return answered
    if not has_found(plan, looks):
        return answered * DOUBTED
    if plan.get("kind") == "relation":
        return answered * min(best_cell(looks, thing)["promise"] for thing in (0, 1))
    return answered * best_promise(look for look in looks if look["step"])


def _sum(run: Run, looks: list[Look]) -> Finding | None:
    tiles = [look for look in looks if look["step"] == 0 and "count" in look]
    if not tiles:
        return None
    on_seams = {tuple(look["box"]): look.get("count", 0) for look in looks if look["step"]}
    # A thing on a border joins two tiles' things into one. One on a corner joins four, not five.
    group, twice = {id(tile): id(tile) for tile in tiles}, list[tuple[Box, str]]()
    for one, other, seam in seams(looks):
        ours, theirs = group[id(one)], group[id(other)]
        if on_seams.get(tuple(seam)) and ours != theirs:
            group = {tile: ours if known == theirs else known for tile, known in group.items()}
            twice.append((seam, "1 on this border, counted once"))
    total = sum(tile["count"] for tile in tiles) - len(twice)
    answer = str(total)
    if options := options_of(run):
        numbers = list(map(number_in, options))
        gaps = {LETTERS[at]: abs(n - total) for at, n in enumerate(numbers) if n is not None}
        if not gaps:
            return None
        answer = min(gaps, key=gaps.__getitem__)
    places = [(tile["box"], f"{tile['count']} here") for tile in tiles if tile["count"]]
    return Finding(answer, math.prod(tile["promise"] for tile in tiles), places + twice)


def _arrangement(run: Run, looks: list[Look]) -> Finding | None:
    """Only for a choice between two opposite sides, in English. Traces answer any other."""
    things, options = run["search"]["things"], options_of(run)
    choices = options or [word for word in words_of(run["question"]) if word in SIDES]
    named = [[word for word in words_of(choice) if word in SIDES] for choice in choices]
    if list(map(len, named)) != [1, 1] or best_promise(looks) < ABSENT:
        return None
    (axis, way), opposite = (SIDES[word] for (word,) in named)
    if opposite != (axis, -way):
        return None
    # The side is that of the thing which the choice, or else the question, names first.
    wording = choices[0].casefold()
    wording = wording if all(thing in wording for thing in things) else run["question"].casefold()
    subject, other = sorted((0, 1), key=lambda at: wording.find(things[at]))
    pairs = list(product(_places(looks, subject, axis), _places(looks, other, axis)))
    first = math.fsum(p * q for (ours, p), (theirs, q) in pairs if (ours - theirs) * way > 0)
    second = math.fsum(p * q for (ours, p), (theirs, q) in pairs if (ours - theirs) * way < 0)
    if first == second:
        return None
    chosen = int(second > first)
    evidence = [(best_cell(looks, at)["box"], things[at]) for at in (subject, other)]
    # Two things in one row or column of the grid may lie either way.
    probability = (1 + abs(first - second)) / 2
    return Finding(LETTERS[chosen] if options else choices[chosen], probability, evidence)


def _places(looks: list[Look], thing: int, axis: int) -> list[tuple[float, float]]:
    """Where along one axis each cell lies, with its share of the odds that the thing is there."""
    own = [look for look in looks if look.get("thing", 0) == thing]
    odds = [(look["promise"] + 1e-3) / (1 - look["promise"] + 1e-3) for look in own]
    return [
        (centre_of(look["box"])[axis], n / sum(odds)) for look, n in zip(own, odds, strict=True)
    ]
