"""Whether a value keeps to its schema, and giving it the schema's shape."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, time
from fractions import Fraction
from functools import cache
from typing import Any

from ..answers.fields import Path, dotted
from ..answers.json_text import DEEPEST_ANSWER, as_json, is_storable, json_in
from ..evidence import excerpt
from ..records import Reading
from .schema import Schema

MOST_FAULTS = 5
PATTERN_SECONDS = 0.1
_SHAPE_KEYWORDS: tuple[str, ...] = ("type", "enum", "const")


def read_fields(reply: str, schema: Schema) -> tuple[Reading | None, str | None]:
    """The reply's object, or else what is wrong with it. Any field may be null: "not there"."""
    value = json_in(reply, anywhere=True)
    if not isinstance(value, dict):
        return None, "It holds no JSON object."
    named = _shaped(value, schema, fills=False)
    if value and not named:
        return None, f"None of its keys is the schema's: {excerpt(', '.join(value), 200)}."
    if fault := faults(named, schema, allows_null=True):
        return None, fault
    value = _shaped(value, schema, fills=True)
    return Reading(answer=as_json(value), form="object", value=value), None


def faults(value: Any, schema: Schema, allows_null: bool = False) -> str:
    """Each field that breaks the schema, and how. Empty if none does."""
    from jsonschema.exceptions import best_match

    validator = _validator(allows_null)(schema, format_checker=_formats())
    errors = [best_match([error]) for error in validator.iter_errors(value)]
    named = (
        f"{dotted(tuple(error.absolute_path)) or 'The object'}: {excerpt(error.message, 200)}."
        for error in errors[:MOST_FAULTS]
    )
    return " ".join(named).replace("None is not", "null is not")


def without_idle_nulls(value: Any, schema: Schema) -> Any:
    """A field that is not there, and may not be null, is left out, or else is an empty list."""
    shape = branch_for(value, schema)
    if isinstance(value, list):
        return [without_idle_nulls(row, _part(shape, "items")) for row in value]
    if not isinstance(value, dict):
        return value
    members = {}
    for name, member in value.items():
        own = _part(shape.get("properties", {}), name)
        if member is not None or not faults(None, own):
            members[name] = without_idle_nulls(member, own)
        elif name in shape.get("required", []):
            members[name] = None if faults([], own) else []
    return members


def with_every_field_nullable(schema: Schema) -> Schema:
    """For a server's grammar: each field must be written, and null says that it is not there.

    It keeps only the shape. Under a pattern or a bound, a model would have to make a value up.
    """
    branches = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf")
    if branches and "properties" not in schema:
        shapes = (branch if isinstance(branch, dict) else {} for branch in branches)
        return {"anyOf": list(map(with_every_field_nullable, shapes))}
    shape: Schema = {name: schema[name] for name in _SHAPE_KEYWORDS if name in schema}
    if "items" in schema:
        shape["items"] = with_every_field_nullable(_part(schema, "items"))
    if named := schema.get("properties"):
        members = {name: _or_null(with_every_field_nullable(_part(named, name))) for name in named}
        shape |= {"properties": members, "required": list(named), "additionalProperties": False}
    return shape


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]} if faults(None, schema) else schema


def branch_for(value: Any, schema: Schema) -> Schema:
    """Of a choice of schemas, such as an optional object's, the one that this value is of."""
    branches = schema.get("anyOf") or schema.get("oneOf") or []
    if len(schema.get("allOf", [])) == 1 and "properties" not in schema:
        branches = schema["allOf"]
    kind = "object" if isinstance(value, dict) else "array"
    fitting = [one for one in branches if isinstance(one, dict) and one.get("type") == kind]
    return fitting[0] if len(fitting) == 1 else schema


def persons_value(claim: str, shape: Schema, name: str) -> Any:
    """What a person typed, as JSON or as plain text. Raises ValueError if neither is valid."""
    readings: list[Any] = [claim]
    with suppress(ValueError):
        readings.insert(0, json.loads(claim))
    for value in readings:
        if is_storable(value, DEEPEST_ANSWER) and not faults(value, shape, allows_null=True):
            return value
    raise ValueError(faults(readings[0], shape).replace("The object", name) or "It is too large.")


def schema_at(schema: Schema, name: str) -> Schema:
    """The part of the schema for a field such as `lines.0.price`."""
    members = branch_for({}, schema).get("properties", {})
    if name in members or not name:
        return _part(members, name) if name else schema
    step, _, rest = name.partition(".")
    if step in members:
        return schema_at(_part(members, step), rest)
    return schema_at(_part(branch_for([], schema), "items"), rest) if step.isdigit() else {}


def is_an_enum(schema: Schema, path: Path) -> bool:
    schema = schema_at(schema, dotted(path))
    shapes = [schema, *schema.get("anyOf", []), *schema.get("allOf", [])]
    return any(isinstance(shape, dict) and shape.keys() & {"enum", "const"} for shape in shapes)


def _part(holder: Schema, key: str) -> Schema:
    part = holder.get(key)
    return part if isinstance(part, dict) else {}


def _shaped(value: Any, schema: Schema, fills: bool) -> Any:
    """In the schema's order, without keys that it does not name. It `fills` the rest with null."""
    shape = branch_for(value, schema)
    if isinstance(value, list):
        return [_shaped(row, _part(shape, "items"), fills) for row in value]
    if not isinstance(value, dict) or not (named := shape.get("properties")):
        return value
    names = [name for name in named if fills or name in value]
    is_open = shape.get("additionalProperties") or shape.keys() & {"allOf", "anyOf", "oneOf", "if"}
    names += [n for n in value if n not in named and (is_open or n in shape.get("required", []))]
    return {name: _shaped(value.get(name), _part(named, name), fills) for name in names}


@cache
def _validator(allows_null: bool) -> Any:
    from jsonschema import Draft202012Validator, validators

    own = {"pattern": _timed_pattern, "multipleOf": _exact_multiple}
    checks: dict[str, Any] = {**Draft202012Validator.VALIDATORS, **own}
    keywords = {keyword: _unless_null(check, allows_null) for keyword, check in checks.items()}
    extend: Any = validators.extend
    return extend(Draft202012Validator, keywords)


@cache
def _formats() -> Any:
    from jsonschema import FormatChecker

    formats = FormatChecker(["date", "uuid"])
    formats.checks("date-time", ValueError)(_parsed_by(datetime.fromisoformat))
    formats.checks("time", ValueError)(_parsed_by(time.fromisoformat))
    return formats


def _parsed_by(parse: Callable[[str], object]) -> Callable[[object], bool]:
    """Unlike the standard's check, it asks for no time zone, which pages seldom print."""
    return lambda value: not isinstance(value, str) or parse(value) is not None


def _unless_null(check: Callable[..., Any], anywhere: bool) -> Callable[..., Any]:
    """`nullable` is how OpenAPI allows a null."""

    def lenient(validator: Any, rule: Any, value: Any, schema: Schema) -> Any:
        is_excused = value is None and (anywhere or schema.get("nullable") is True)
        return () if is_excused else check(validator, rule, value, schema)

    return lenient


def _exact_multiple(validator: Any, step: float, value: Any, schema: Schema) -> Iterator[Any]:
    """In floats, 19.99 is no multiple of 0.01."""
    from jsonschema import ValidationError

    if validator.is_type(value, "number") and Fraction(repr(value)) % Fraction(repr(step)):
        yield ValidationError(f"{value!r} is not a multiple of {step!r}")


def _timed_pattern(validator: Any, pattern: str, value: Any, schema: Schema) -> Iterator[Any]:
    """A remote caller's pattern could otherwise backtrack for ever."""
    import regex
    from jsonschema import ValidationError

    try:
        if isinstance(value, str) and not regex.search(pattern, value, timeout=PATTERN_SECONDS):
            yield ValidationError(f"{value!r} does not match {pattern!r}")
    except TimeoutError:
        yield ValidationError(f"the pattern {pattern!r} takes too long on {value!r}")
