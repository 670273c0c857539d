"""The vote on nested data: each field alone, and rows matched before their cells vote."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ..boxes import iou
from ..records import Trace
from .alignment import align, in_order, is_most, with_misreadings_joined
from .base import Ballot, Candidate, grouped
from .dates import iso_date
from .intent import read_intent
from .json_text import as_json, as_text
from .vote_keys import VoteKey, classes, vote_key, with_a_decimal_point

LEAST_ROW_LIKENESS = 0.6
GROUNDING_KEYS = ("point_2d", "bbox_2d", "box_2d")
SAME_BOX, SAME_POINT = 0.5, 14
NOT_THERE: VoteKey = ("", "")

Path = tuple[str | int, ...]
# bbox_2d, whose numbers are one value and no rows.
_NAMES_A_PLACE = re.compile(r"(?i)box|point|coord")


class Seen(NamedTuple):
    """What one trace has at a field. Its own path differs from the pooled one if it lost a row."""

    trace: Trace
    weight: float
    value: Any
    path: Path


@dataclass(frozen=True)
class Field:
    path: Path
    choices: list[Candidate]
    """The winner first."""
    echoes: list[Trace]
    """Guided traces that only repeated the confirmed value, and so did not vote."""
    is_kept: bool = True
    """Otherwise it is a row or a key that most of the weight does not have."""
    sources: frozenset[tuple[str, Path]] = frozenset()
    """Each trace's own path to it, by which it is known when a later vote moves its row."""
    is_reviewed: bool = False
    """A person chose its first value."""

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def winner(self) -> Candidate:
        return self.choices[0]


def dotted(path: Path) -> str:
    return ".".join(map(str, path))


def column_name(name: str) -> str:
    """`lines.price`, for `lines.0.price` and its like in every row."""
    return ".".join(step for step in name.split(".") if not step.isdigit())


def leaves(value: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if _kind(value, path) == "leaf" or not value:
        yield path, value
    else:
        for step, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*path, step))


def value_key(value: Any, path: Path = ()) -> VoteKey:
    if value is None or value == "":
        return NOT_THERE
    if isinstance(value, dict | list) and value:
        return as_json(value), ""
    text = f"{Decimal(repr(value)).normalize():f}" if isinstance(value, float) else as_text(value)
    return _key_of(text, f"{column_name(dotted(path)).replace('_', ' ')}?")


@lru_cache(maxsize=2**16)
def _key_of(text: str, question: str) -> VoteKey:
    """Some traces copy a date or an amount as it is printed, and some convert it."""
    text = with_a_decimal_point(text)
    return vote_key(iso_date(text) or text, read_intent(question))


def is_a_place(key: str, value: Any) -> bool:
    are_numbers = isinstance(value, list) and all(type(part) in (int, float) for part in value)
    return key in GROUNDING_KEYS and are_numbers and len(value) in (2, 4)


def with_places(value: Any, change: Callable[[list[float], dict[str, Any]], Any]) -> Any:
    """JSON with each `bbox_2d` and the like changed. `change` also gets the object that has it."""
    if isinstance(value, list):
        return [with_places(row, change) for row in value]
    if not isinstance(value, dict):
        return value
    return {
        key: change(part, value) if is_a_place(key, part) else with_places(part, change)
        for key, part in value.items()
    }


def _shared(place: list[float], known: list[list[float]]) -> list[float]:
    """The first box near it that any trace gave, so that near boxes vote together."""
    nearest = max(known, key=partial(_nearness, place), default=place)
    return nearest if _nearness(place, nearest) >= SAME_BOX else place


def _nearness(one: list[float], other: list[float]) -> float:
    if len(one) != len(other):
        return 0
    return iou(one, other) if len(one) == 4 else 1 - math.dist(one, other) / SAME_POINT / 2


@dataclass(frozen=True)
class _Tally:
    """What one vote on nested data collects."""

    whole: Collection[str]
    echoes: dict[int, set[str]]
    fields: list[Field] = field(default_factory=list)


def pool_fields(ballots: list[Ballot], whole: Collection[str] = ()) -> tuple[Any, list[Field]]:
    """The pooled value, and the vote on each of its fields.

    A list or an object whose column is named in `whole` votes as one value.
    """
    values: dict[int, Any] = {}
    places: list[list[float]] = []
    for trace, _ in sorted(ballots, key=lambda ballot: -ballot[1]):
        values[id(trace)] = own = with_places(trace["value"], lambda at, _: _shared(at, places))
        found = (part for path, part in leaves(own) if is_a_place(dotted(path[-1:]), part))
        places.extend(place for place in found if place not in places)
    tally = _Tally(whole, {id(trace): set(trace.get("echoes", ())) for trace, _ in ballots})
    seen = [Seen(trace, weight, values[id(trace)], ()) for trace, weight in ballots]
    return _pool(seen, [], (), tally), tally.fields


def _kind(value: Any, path: Path) -> str:
    if isinstance(value, dict):
        return "object"
    if not isinstance(value, list):
        return "leaf"
    is_numbers = value and all(isinstance(part, int | float) for part in value)
    return "leaf" if is_numbers and _NAMES_A_PLACE.search(dotted(path[-1:])) else "list"


def _weight(seen: list[Seen]) -> float:
    return round(math.fsum(one.weight for one in seen), 9)


def _pool(seen: list[Seen], absent: list[Seen], path: Path, tally: _Tally) -> Any:
    """`absent` lack the row or the object that this is part of. They only lower its shares."""
    kinds = grouped((_kind(one.value, path), one) for one in seen)
    kind = max(kinds, key=lambda name: _weight(kinds[name]))
    if kind == "leaf" or column_name(dotted(path)) in tally.whole:
        tally.fields.append(_vote(seen, absent, path, tally))
        return tally.fields[-1].winner.value
    others = [one for one in seen if _kind(one.value, path) != kind]
    pool_parts = _pool_members if kind == "object" else _pool_rows
    value = pool_parts(kinds[kind], absent + others, path, tally)
    if not value:  # Nothing inside it stands for it, so it is a field itself.
        emptied = [one._replace(value=one.value or value) for one in seen]
        tally.fields.append(_vote(emptied, absent, path, tally, value_key(value, path)))
    return value


def _pool_members(seen: list[Seen], absent: list[Seen], path: Path, tally: _Tally) -> Any:
    by_weight = sorted(seen, key=lambda one: -one.weight)
    having = {
        key: [one for one in seen if key in one.value] for own in by_weight for key in own.value
    }
    kept = [key for key in having if 2 * _weight(having[key]) >= _weight(seen)]
    if not kept:  # They have nothing in common, so the best trace's keys stand.
        kept = list(by_weight[0].value)
    members = {}
    for key in having:
        parts = [Seen(o.trace, o.weight, o.value[key], (*o.path, key)) for o in having[key]]
        lacking = absent + [one for one in seen if key not in one.value]
        if key in kept:
            members[key] = _pool(parts, lacking, (*path, key), tally)
        else:
            tally.fields.append(_left_out(parts, lacking, (*path, key), tally))
    return members


def _pool_rows(seen: list[Seen], absent: list[Seen], path: Path, tally: _Tally) -> Any:
    weights = [one.weight for one in seen]
    are_rows = any(isinstance(row, dict | list) for one in seen for row in one.value)
    prints = [list(map(fingerprint, one.value)) for one in seen]
    slots = align(prints, weights, LEAST_ROW_LIKENESS if are_rows else 1.0)
    least_when_in_place = LEAST_ROW_LIKENESS / 2 if are_rows else LEAST_ROW_LIKENESS
    slots = with_misreadings_joined(slots, prints, weights, least_when_in_place)

    def parts_of(slot: dict[int, int]) -> tuple[list[Seen], list[Seen]]:
        having = [(seen[number], position) for number, position in sorted(slot.items())]
        parts = [Seen(o.trace, o.weight, o.value[at], (*o.path, at)) for o, at in having]
        return parts, absent + [one for number, one in enumerate(seen) if number not in slot]

    kept = [slot for slot in slots if is_most(slot, weights)]
    rows = [
        _pool(*parts_of(slot), (*path, number), tally)
        for number, slot in enumerate(in_order(kept, weights))
    ]
    dropped = (slot for slot in slots if not is_most(slot, weights))
    for number, slot in enumerate(dropped, len(rows)):
        tally.fields.append(_left_out(*parts_of(slot), (*path, number), tally))
    return rows


def fingerprint(row: Any) -> str:
    cells = sorted((dotted(path), "".join(value_key(cell, path))) for path, cell in leaves(row))
    return "|".join(key for _, key in cells)


def _left_out(parts: list[Seen], lacking: list[Seen], path: Path, tally: _Tally) -> Field:
    seen = [one._replace(value=None) for one in lacking] + parts
    return Field(path, _vote(seen, [], path, tally, NOT_THERE).choices, [], is_kept=False)


def _vote(
    seen: list[Seen], absent: list[Seen], path: Path, tally: _Tally, leader: VoteKey | None = None
) -> Field:
    """`leader` is the key of a value that has already won."""
    is_echo = [dotted(one.path) in tally.echoes[id(one.trace)] for one in seen]
    voters = [one for one, echo in zip(seen, is_echo, strict=True) if not echo] or seen
    echoes = [one.trace for one, echo in zip(seen, is_echo, strict=True) if echo]
    keys = classes(value_key(one.value, path) for one in voters)
    groups = grouped(zip(keys, voters, strict=True))
    ranked = sorted(groups, key=lambda key: (key != leader, -_weight(groups[key])))
    if absent:
        groups.setdefault(NOT_THERE, []).extend(one._replace(value=None) for one in absent)
    whole = math.fsum(one.weight for one in voters + absent) or 1.0
    choices = [_choice(groups[key], whole) for key in dict.fromkeys([*ranked, *groups])]
    return Field(path, choices, echoes, sources=frozenset((o.trace["id"], o.path) for o in seen))


def _choice(members: list[Seen], whole: float) -> Candidate:
    spellings = grouped((repr(one.value), one) for one in members)
    value = max(spellings.values(), key=_weight)[0].value
    share = math.fsum(one.weight for one in members) / whole
    return Candidate(as_text(value), value, share, [one.trace for one in members])
