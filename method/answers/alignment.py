"""Matching the items of several lists, so that a missed one does not shift the others."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

Slot = dict[int, int]
"""One item as the lists have it: its position in each list that does, by the list's number."""


def align(lists: Sequence[list[str]], weights: Sequence[float], least: float = 1.0) -> list[Slot]:
    """Items match if they are at `least` so alike."""
    slots: list[Slot] = []
    firsts: list[str] = []
    # In an order that is the lists' own, so that the traces' order changes nothing.
    for number in sorted(range(len(lists)), key=lambda n: (-weights[n], -len(lists[n]), lists[n])):
        matches = _match(lists[number], firsts, least)
        for position, item in enumerate(lists[number]):
            if position in matches:
                slots[matches[position]][number] = position
            else:
                slots.append({number: position})
                firsts.append(item)
    return slots


def with_misreadings_joined(
    slots: list[Slot], lists: Sequence[list[str]], weights: Sequence[float], least: float
) -> list[Slot]:
    """An item that most lists have in one place, each a little differently, is still one item."""
    joined: list[Slot] = []
    minorities: dict[int, list[tuple[str, Slot]]] = {}
    for slot in slots:
        if 2 * round(sum(weights[number] for number in slot), 9) > round(sum(weights), 9):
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
    positions = np.array([[slot.get(n, np.nan) for slot in slots] for n in range(len(weights))])
    earlier = np.zeros((len(slots), len(slots)))
    for own, weight in zip(positions, weights, strict=True):
        earlier += weight * np.nan_to_num(np.sign(own[:, None] - own))
    ranks = np.sign(earlier.round(9)).sum(axis=1)
    return [slots[at] for at in np.argsort(ranks, kind="stable")]


def _match(items: list[str], known: list[str], least: float) -> dict[int, int]:
    """The likest pairs first. Of equal ones, those that stand nearest to the same place."""
    if not items or not known:
        return {}
    likeness = process.cdist(items, known, scorer=Indel.normalized_similarity)
    rows, columns = np.nonzero(likeness >= least)
    matches: dict[int, int] = {}
    taken: set[int] = set()
    for at in np.lexsort((abs(rows - columns), -likeness[rows, columns])):
        item, slot = int(rows[at]), int(columns[at])
        if item not in matches and slot not in taken:
            matches[item] = slot
            taken.add(slot)
    return matches
