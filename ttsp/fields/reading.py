"""A reply as the schema's object. A value is converted only if it has one possible reading."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from operator import getitem
from typing import Any

from ..answers.dates import iso_date
from ..answers.json_text import DEEPEST_ANSWER, as_json, is_storable, json_in
from ..answers.nested import Path, dotted, leaves
from ..answers.numbers import number_meant_by
from ..records import Reading
from ..text import excerpt
from .schema import Schema
from .shapes import branch_for, choices_in, part_of
from .validity import described, faults, faults_by_path, one_budget_for_patterns

_NOT_THERE = re.compile(r"(?i)n/a|none|null|not (?:available|found|provided|specified|visible)")
# What stands for rows that are left out: "..." or "and 48 more rows omitted".
_MORE_ROWS = re.compile(
    r"""
    \W* (?: \.\.\. | … | (?:and[ ])? \d+ [ ] more (?: [ ] \w+ )? (?: [ ] omitted )? ) \W*
    """,
    re.VERBOSE | re.IGNORECASE,
)
_PLAIN_NUMBER = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)


def read_fields(reply: str, schema: Schema) -> tuple[Reading | None, str | None]:
    """The reply's object, and what is wrong with it. A cell that breaks the schema becomes null."""
    value = json_in(reply, anywhere=True)
    if not isinstance(value, dict):
        return None, "It holds no whole JSON object, with every row and with plain numbers."
    if len(value) == 1 and not _shaped(value, schema, fills=False):  # As in {"Receipt": {...}}.
        value = next((inner for inner in value.values() if isinstance(inner, dict)), value)
    named = _shaped(value, schema, fills=False)
    if value and not named:
        return None, f"None of its keys is the schema's: {excerpt(', '.join(value), 200)}."
    lost = _lost_rows(value, named, ())
    with one_budget_for_patterns():
        for path in [*faults_by_path(named, schema, allows_null=True), *_amounts(named, schema)]:
            _convert(named, path, schema)
        wrong = faults_by_path(named, schema, allows_null=True) | lost
        value = _shaped(named, schema, fills=True)
        # A key that was left out is now null, which says "not there".
        bad = faults_by_path(value, schema, allows_null=True) | lost if wrong else {}
    complaint = described(wrong) or None
    if () in bad:
        return None, complaint
    for path in sorted(bad, key=len, reverse=True):
        reduce(getitem, path[:-1], value)[path[-1]] = None
    reading = Reading(answer=as_json(value), form="object", value=value)
    if bad:
        reading["rejected"] = {dotted(path): fault for path, fault in bad.items()}
    return reading, complaint


def persons_value(claim: str, shape: Schema, name: str) -> Any:
    """What a person typed, as JSON or as plain text. Raises ValueError if neither is valid."""
    readings = [claim, *_other_readings(claim)]
    with suppress(ValueError):
        readings.insert(0, json.loads(claim))
    for value in readings:
        if is_storable(value, DEEPEST_ANSWER) and not faults(value, shape, allows_null=True):
            return value
    raise ValueError(faults(readings[0], shape).replace("The object", name) or "It is too large.")


def _convert(record: Any, path: Path, schema: Schema) -> None:
    if path:
        holder, shape = reduce(getitem, path[:-1], record), reduce(part_of, path, schema)
        valid = (one for one in _other_readings(holder[path[-1]]) if not faults(one, shape))
        holder[path[-1]] = next(valid, holder[path[-1]])


def _other_readings(value: Any) -> list[Any]:
    """A quoted number, a date as it is printed, or a whole number where text is wanted."""
    if not isinstance(value, str):
        return [str(value)] if type(value) is int else []
    readings: list[Any] = [day] if (day := iso_date(value)) else []
    number = number_meant_by(value)
    if number and number.sure is not None and number.meanings == {number.sure}:
        plain = int(number.sure) if number.sure == int(number.sure) else float(number.sure)
        if Decimal(repr(plain)) == number.sure and is_storable(plain, 1):
            readings.append(plain)
        readings.append(f"{number.sure:f}")
    return readings


def _amounts(record: Any, schema: Schema) -> Iterator[Path]:
    """A Decimal's schema allows any text beside a number, so "$268.40" does not break it."""
    for path, value in leaves(record):
        if isinstance(value, str) and not _PLAIN_NUMBER.fullmatch(value):
            branches = reduce(part_of, path, schema).get("anyOf", [])
            if any(isinstance(one, dict) and one.get("type") == "number" for one in branches):
                yield path


def _lost_rows(written: Any, kept: Any, path: Path) -> dict[Path, str]:
    """Where the reply says that it leaves out rows, or has one that the schema has no key for."""
    is_a_row = bool(path) and isinstance(path[-1], int)
    if isinstance(written, list):
        steps: Iterable[str | int] = range(len(written))
    elif isinstance(written, dict):
        if is_a_row and written and not kept:
            return {path: "none of this row's keys is the schema's"}
        if any(_is_a_gap(written[key]) for key in written.keys() - kept.keys()):
            return {path: "rows are left out here"}
        steps = kept
    else:
        return {path: "rows are left out here"} if is_a_row and _is_a_gap(written) else {}
    within = (_lost_rows(written[step], kept[step], (*path, step)) for step in steps)
    return {at: why for lost in within for at, why in lost.items()}


def _is_a_gap(value: Any) -> bool:
    return isinstance(value, str) and bool(_MORE_ROWS.fullmatch(value))


def _shaped(value: Any, schema: Schema, fills: bool, is_required: bool = False) -> Any:
    """In the schema's order, without keys that it does not name. It `fills` the rest with null."""
    if isinstance(value, list):
        return [_shaped(row, part_of(schema, at), fills) for at, row in enumerate(value)]
    if isinstance(value, str) and _NOT_THERE.fullmatch(value.strip()):
        # Where only text will do, the page may well say so, as in "Allergies: None".
        must_be_text = is_required and schema.get("type") == "string" and not faults(value, schema)
        return value if must_be_text or value in choices_in(schema) else None
    shape = branch_for(value, schema)
    if not isinstance(value, dict) or not (named := shape.get("properties")):
        return value
    names, required = [name for name in named if fills or name in value], shape.get("required", [])
    is_open = shape.get("additionalProperties") or shape.keys() & {"allOf", "anyOf", "oneOf", "if"}
    names += [name for name in value if name not in named and (is_open or name in required)]
    return {
        name: _shaped(value.get(name), part_of(shape, name), fills, name in required)
        for name in names
    }
