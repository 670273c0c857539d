"""The vote on nested data: each field alone, and rows matched before their cells vote."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from ..fields.dates import days_of
from ..records import Trace
from .alignment import align, in_order, with_misreadings_joined
from .base import Ballot
from .json_text import as_text
from .vote_keys import VoteKey, classes, vote_key

LEAST_ROW_LIKENESS = 0.6
LONGEST_DATE = 40
NOT_THERE: VoteKey = ("", "")

Path = tuple[str | int, ...]
# bbox_2d, whose numbers are one value and no rows.
_NAMES_A_PLACE = re.compile(r"(?i)box|point|coord")
# 1.408,50 or 12,50 €
_DECIMAL_COMMA = re.compile(r"(\D{0,4}) (\d{1,3} (?:\.\d{3})+ | \d+) , (\d\d \D{0,4})", re.VERBOSE)


class Seen(NamedTuple):
    """What one trace has at a field. Its own path differs from the pooled one if it lost a row."""

    trace: Trace
    weight: float
    value: Any
    path: Path


@dataclass(frozen=True)
class Choice:
    value: Any
    share: float
    backers: list[Trace]


@dataclass(frozen=True)
class Field:
    path: Path
    choices: list[Choice]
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
    def winner(self) -> Choice:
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
    text = f"{Decimal(repr(value)):f}" if isinstance(value, float) else as_text(value)
    return vote_key(_in_one_notation(text), f"{dotted(path).replace('_', ' ')}?")


def _in_one_notation(text: str) -> str:
    """Some traces copy a date or an amount as it is printed, and some convert it."""
    if amount := _DECIMAL_COMMA.fullmatch(text):
        return f"{amount[1]}{amount[2].replace('.', '')}.{amount[3]}"
    days = days_of(text) if len(text) <= LONGEST_DATE else set()
    year, month, day = days.pop() if len(days) == 1 else (0, 0, 0)
    return f"{year}-{month:02}-{day:02}" if year >= 1000 else text


def pool_fields(ballots: list[Ballot]) -> tuple[Any, list[Field]]:
    """The pooled value, and the vote on each of its fields."""
    fields: list[Field] = []
    seen = [Seen(trace, weight, trace["value"], ()) for trace, weight in ballots]
    return _pool(seen, [], (), fields), fields


def _kind(value: Any, path: Path) -> str:
    if isinstance(value, dict):
        return "object"
    if not isinstance(value, list):
        return "leaf"
    is_numbers = value and all(isinstance(part, int | float) for part in value)
    return "leaf" if is_numbers and _NAMES_A_PLACE.search(dotted(path[-1:])) else "list"


def _weight(seen: list[Seen]) -> float:
    return round(math.fsum(one.weight for one in seen), 9)


def _pool(seen: list[Seen], absent: list[Seen], path: Path, fields: list[Field]) -> Any:
    """`absent` lack the row or the object that this is part of. They only lower its shares."""
    kinds: dict[str, list[Seen]] = {}
    for one in seen:
        kinds.setdefault(_kind(one.value, path), []).append(one)
    kind = max(kinds, key=lambda name: _weight(kinds[name]))
    if kind == "leaf":
        fields.append(_vote(seen, absent, path))
        return fields[-1].winner.value
    others = [one for one in seen if _kind(one.value, path) != kind]
    pool_parts = _pool_members if kind == "object" else _pool_rows
    value = pool_parts(kinds[kind], absent + others, path, fields)
    if not value:  # Nothing inside it stands for it, so it is a field itself.
        emptied = [one._replace(value=one.value or value) for one in seen]
        fields.append(_vote(emptied, absent, path, value))
    return value


def _pool_members(seen: list[Seen], absent: list[Seen], path: Path, fields: list[Field]) -> Any:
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
            members[key] = _pool(parts, lacking, (*path, key), fields)
        else:
            fields.append(_left_out(parts, lacking, (*path, key)))
    return members


def _pool_rows(seen: list[Seen], absent: list[Seen], path: Path, fields: list[Field]) -> Any:
    weights = [one.weight for one in seen]
    are_rows = any(isinstance(row, dict | list) for one in seen for row in one.value)
    prints = [list(map(fingerprint, one.value)) for one in seen]
    slots = align(prints, weights, LEAST_ROW_LIKENESS if are_rows else 1.0)
    slots = with_misreadings_joined(slots, prints, weights, LEAST_ROW_LIKENESS / (1 + are_rows))

    def parts_of(slot: dict[int, int]) -> tuple[list[Seen], list[Seen]]:
        having = [(seen[number], position) for number, position in sorted(slot.items())]
        parts = [Seen(o.trace, o.weight, o.value[at], (*o.path, at)) for o, at in having]
        return parts, absent + [one for number, one in enumerate(seen) if number not in slot]

    kept = [slot for slot in slots if 2 * _weight(parts_of(slot)[0]) > _weight(seen)]
    rows = [
        _pool(*parts_of(slot), (*path, number), fields)
        for number, slot in enumerate(in_order(kept, weights))
    ]
    dropped = (slot for slot in slots if slot not in kept)
    for number, slot in enumerate(dropped, len(rows)):
        fields.append(_left_out(*parts_of(slot), (*path, number)))
    return rows


def fingerprint(row: Any) -> str:
    cells = sorted((dotted(path), value_key(cell)[0]) for path, cell in leaves(row))
    return "|".join(key for _, key in cells if key)


def _left_out(parts: list[Seen], lacking: list[Seen], path: Path) -> Field:
    voted = _vote([one._replace(value=None) for one in lacking] + parts, [], path, None)
    return Field(path, voted.choices, [], is_kept=False)


_ANY = object()


def _vote(seen: list[Seen], absent: list[Seen], path: Path, leader: Any = _ANY) -> Field:
    """`leader` is a value that has already won."""
    is_echo = [dotted(one.path) in one.trace.get("echoes", ()) for one in seen]
    voters = [one for one, echo in zip(seen, is_echo, strict=True) if not echo] or seen
    echoes = [one.trace for one, echo in zip(seen, is_echo, strict=True) if echo]
    groups: dict[VoteKey, list[Seen]] = {}
    for one, key in zip(voters, classes(value_key(v.value, path) for v in voters), strict=True):
        groups.setdefault(key, []).append(one)
    ranked = sorted(groups, key=lambda key: -_weight(groups[key]))
    if leader is not _ANY:
        ranked.sort(key=lambda key: key != value_key(leader, path))
    if absent:
        groups.setdefault(NOT_THERE, []).extend(one._replace(value=None) for one in absent)
    whole = math.fsum(one.weight for one in voters + absent) or 1.0
    choices = [_choice(groups[key], whole) for key in dict.fromkeys([*ranked, *groups])]
    return Field(path, choices, echoes, sources=frozenset((o.trace["id"], o.path) for o in seen))


def _choice(members: list[Seen], whole: float) -> Choice:
    spellings: dict[str, list[Seen]] = {}
    for one in members:
        spellings.setdefault(repr(one.value), []).append(one)
    value = max(spellings.values(), key=_weight)[0].value
    share = math.fsum(one.weight for one in members) / whole
    return Choice(value, share, [one.trace for one in members])
