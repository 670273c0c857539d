"""Which schemas can be served. A run keeps one with its references written out."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import unquote

from pydantic import BaseModel, PydanticUserError

from ..answers.json_text import is_storable
from ..errors import InputError

MAX_SCHEMA_LENGTH = 20_000
MAX_SCHEMA_PARTS = 500
MAX_SCHEMA_DEPTH = 12
MOST_REPEATS, MOST_GROUPS = 10_000, 100
_REPEAT = re.compile(r"(\S?)\s*\{\s*(\d+)")

Schema = dict[str, Any]
SchemaSource = type[BaseModel] | Schema

_HOLDS_ONE = (
    *("items", "additionalProperties", "contains", "propertyNames"),
    *("not", "if", "then", "else"),
)
_HOLDS_SEVERAL = ("anyOf", "oneOf", "allOf", "prefixItems")
_DROPPED = ("$defs", "definitions", "$schema", "$id", "$anchor", "$comment", "discriminator")
_UNSERVED = (
    *("$dynamicRef", "$recursiveRef", "patternProperties", "dependentSchemas"),
    *("unevaluatedItems", "unevaluatedProperties", "contentSchema"),
)


def text_fields(names: Sequence[str]) -> Schema:
    if not all(name.strip() for name in names):
        raise InputError("A field's name is empty.")
    fields = {name.strip(): {"type": ["string", "null"]} for name in names}
    return {"type": "object", "properties": fields, "required": list(fields)}


def check_schema(given: object) -> Schema:
    """A pydantic class or a JSON Schema, as a schema that refers to nothing."""
    from jsonschema import Draft202012Validator, FormatChecker, SchemaError

    root = _as_json_schema(given)
    parts = iter(range(MAX_SCHEMA_PARTS))
    schema: Schema = _written_out(root, root, (), 0, parts)
    _check_length(schema)
    try:
        Draft202012Validator.check_schema(schema, format_checker=FormatChecker(()))
    except SchemaError as error:
        where = ".".join(map(str, error.absolute_path)) or "its top"
        raise InputError(f"The schema is invalid at {where}: {error.message[:200]}.") from None
    if schema.get("type", "object" if "properties" in schema else None) != "object":
        raise InputError(
            "The schema must describe an object, with `type` and `properties`. "
            "To get a list, make it one of the object's fields."
        )
    return schema


def _as_json_schema(given: object) -> Schema:
    if isinstance(given, type) and issubclass(given, BaseModel):
        try:
            given = given.model_json_schema()
        except PydanticUserError as error:
            raise InputError(f"The class has no JSON Schema: {error.message}") from None
    if not isinstance(given, dict):
        raise InputError("The schema must be a pydantic class, or a JSON Schema as a dictionary.")
    _check_length(given)
    root: Schema = json.loads(json.dumps(given))
    if not is_storable(root, 4 * MAX_SCHEMA_DEPTH):
        raise InputError("The schema is nested too deeply, or holds a number that is too large.")
    return root


def _check_length(schema: Schema) -> None:
    try:
        length = len(json.dumps(schema, ensure_ascii=False, allow_nan=False))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"The schema is not plain JSON data: {error}.") from None
    if length > MAX_SCHEMA_LENGTH:
        raise InputError(
            f"The schema has {length:,} characters, and the limit is {MAX_SCHEMA_LENGTH:,}."
        )


def _written_out(
    part: Any, root: Schema, within: tuple[str, ...], depth: int, parts: Iterator[int]
) -> Any:
    """`within` are the references that led here. `parts` runs out if they multiply."""
    if not isinstance(part, dict):
        return part
    if next(parts, None) is None or depth > MAX_SCHEMA_DEPTH:
        raise InputError(
            f"The schema is too large: the limits are {MAX_SCHEMA_PARTS} parts and "
            f"{MAX_SCHEMA_DEPTH} levels."
        )
    if unserved := [keyword for keyword in _UNSERVED if keyword in part]:
        raise InputError(f"The schema uses {unserved[0]}, which TTSP cannot serve.")
    own = {keyword: value for keyword, value in part.items() if keyword not in _DROPPED}
    if "$ref" in own:
        reference = str(own.pop("$ref"))
        if reference in within:
            raise InputError(f"The schema's {reference[:80]} contains itself. Give it a depth.")
        target = _referred_to(reference, root)
        return _written_out(target | own, root, (*within, reference), depth, parts)
    if isinstance(own.get("items"), list):  # As draft 7 writes a tuple.
        own["prefixItems"], own["items"] = own["items"], own.pop("additionalItems", True)
    if isinstance(own.get("pattern"), str):
        _check_pattern(own["pattern"])

    def inner(value: Any) -> Any:
        return _written_out(value, root, within, depth + 1, parts)

    own |= {keyword: inner(own[keyword]) for keyword in _HOLDS_ONE if keyword in own}
    for keyword in _HOLDS_SEVERAL:
        if isinstance(own.get(keyword), list):
            own[keyword] = list(map(inner, own[keyword]))
    if isinstance(own.get("properties"), dict):
        own["properties"] = {name: inner(value) for name, value in own["properties"].items()}
    return own


def _referred_to(reference: str, root: Schema) -> Schema:
    if not reference.startswith("#"):
        raise InputError(
            f"The schema refers to {reference[:80]}, and TTSP fetches nothing. Put that part in "
            "its $defs."
        )
    target: Any = root
    for step in unquote(reference).split("/")[1:]:
        key = step.replace("~1", "/").replace("~0", "~")
        target = target.get(key) if isinstance(target, dict) else None
    if not isinstance(target, dict) or reference[1:2] not in ("", "/"):
        raise InputError(f"The schema refers to {reference[:80]}, which it does not have.")
    return target


def _check_pattern(pattern: str) -> None:
    import regex

    # Compiling writes out each repeat that is required, and a group's multiply what it holds.
    counts = [(before == ")", int(least[:9])) for before, least in _REPEAT.findall(pattern)]
    of_groups = math.prod(max(1, least) for is_group, least in counts if is_group)
    of_letters = max((least for is_group, least in counts if not is_group), default=1)
    if of_groups * max(1, of_letters) > MOST_REPEATS or pattern.count("(") > MOST_GROUPS:
        raise InputError(
            f"The schema's pattern {pattern[:80]} is too large: the limits are {MOST_REPEATS:,} "
            f"required repeats and {MOST_GROUPS} groups."
        )
    try:
        regex.compile(pattern)
    except (regex.error, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"The schema's pattern {pattern[:80]} is invalid: {error}.") from None
