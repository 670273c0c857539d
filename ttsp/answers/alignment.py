"""Matching the items of several lists, so that a missed one does not shift the others."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cmp_to_key

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

Slot = dict[int, int]
"""One item as the lists have it: its position in each list that does, by the list's number."""


def align(lists: Sequence[list[str]], weights: Sequence[float], least: float = 1.0) -> list[Slot]:
    """Equal items match first. One that only a minority has then joins what is `least` so alike.

    So an item that most of the weight has is never taken for a misreading of another.
    """
    # In an order that is the lists' own, so that the traces' order changes nothing.
    order = sorted(range(len(lists)), key=lambda n: (-weights[n], -len(lists[n]), lists[n]))
    equal: dict[tuple[str, int], Slot] = {}
    for number in order:
        seen = Counter[str]()
        for position, item in enumerate(lists[number]):
            equal.setdefault((item, seen[item]), {})[number] = position
            seen[item] += 1
    if least >= 1:
        return list(equal.values())
    slots = [(item, slot) for (item, _), slot in equal.items() if is_most(slot, weights)]
    for number in order:
        placed = {slot[number] for _, slot in slots if number in slot}
        left = {at: item for at, item in enumerate(lists[number]) if at not in placed}
        vacant = [(item, slot) for item, slot in slots if number not in slot]
        for position, slot in _likest(left, vacant, least).items():
            slot[number] = position
            del left[position]
        slots += [(item, {number: position}) for position, item in left.items()]
    return [slot for _, slot in slots]


def is_most(slot: Slot, weights: Sequence[float]) -> bool:
    """Rounded, so that the order of a sum decides nothing."""
    return 2 * round(math.fsum(weights[number] for number in slot), 9) > round(
        math.fsum(weights), 9
    )


def with_misreadings_joined(
    slots: list[Slot], lists: Sequence[list[str]], weights: Sequence[float], least: float
) -> list[Slot]:
    """An item that most lists have in one place, each a little differently, is still one item."""
    joined: list[Slot] = []
    minorities: dict[int, list[tuple[str, Slot]]] = {}
    for slot in slots:
        if is_most(slot, weights):
            joined.append(slot)
            continue
        number, position = next(iter(slot.items()))
        item, peers = lists[number][position], minorities.setdefault(position, [])
        for known, peer in peers:
            if peer.keys().isdisjoint(slot) and Indel.normalized_similarity(item, known) >= least:
                peer.update(slot)
                break
        else:
            joined.append(dict(slot))
            peers.append((item, joined[-1]))
    return joined


def in_order(slots: list[Slot], weights: Sequence[float]) -> list[Slot]:
    """Each stands before those that most of the weight puts after it."""

    def compare(one: Slot, other: Slot) -> float:
        both = one.keys() & other.keys()
        return round(math.fsum(math.copysign(weights[n], one[n] - other[n]) for n in both), 9)

    return sorted(slots, key=cmp_to_key(compare))  # type: ignore[arg-type]


def _likest(items: dict[int, str], vacant: list[tuple[str, Slot]], least: float) -> dict[int, Slot]:
    """The likest pairs first. Of equal ones, those that stand nearest to the same place."""
    if not items or not vacant:
        return {}
    known, positions = [item for item, _ in vacant], list(items)
    likeness = process.cdist(list(items.values()), known, scorer=Indel.normalized_similarity)
    distance = abs(np.array(positions)[:, None] - [next(iter(slot.values())) for _, slot in vacant])
    scores = np.where(likeness >= least, likeness + 1e-4 / (1 + distance), 0)
    matches = {}
    for row in np.argsort(-scores.max(axis=1), kind="stable"):
        if scores[row, column := scores[row].argmax()]:
            matches[positions[row]] = vacant[column][1]
            scores[:, column] = 0
    return matches
