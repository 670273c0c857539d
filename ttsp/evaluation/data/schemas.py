"""The schema of a row whose answer is an object."""

import json
from contextlib import suppress
from typing import Any

from ...errors import InputError
from ...fields.schema import Schema, check_schema
from .formats.row import ANSWER, DataRow

_ANY_VALUE: Schema = {"type": ["string", "number", "boolean", "null"]}


def as_object(cell: object) -> dict[str, Any] | None:
    """An object, also one that was written into a text cell."""
    if isinstance(cell, str) and cell.lstrip().startswith("{"):
        with suppress(ValueError, RecursionError):
            cell = json.loads(cell)
    # Parquet has dates and decimals of its own.
    return json.loads(json.dumps(cell, default=str)) if isinstance(cell, dict) else None


def schema_of(row: DataRow) -> Schema | None:
    """Its own, or else one with the answer's keys, which gives away none of its values."""
    if (given := row.get("schema", "answer_schema")) is not None:
        if as_object(given) is None:
            raise InputError("its schema is not a JSON object")
        return check_schema(as_object(given))
    truth = as_object(row.get(*ANSWER))
    return check_schema(_shape_of([truth])) if truth else None


def _shape_of(values: list[Any]) -> Schema:
    if objects := [value for value in values if isinstance(value, dict)]:
        keys = dict.fromkeys(key for one in objects for key in one)
        members = {key: _shape_of([one.get(key) for one in objects]) for key in keys}
        return {"type": "object", "properties": members}
    if lists := [value for value in values if isinstance(value, list)]:
        rows = [row for one in lists for row in one]
        return {"type": "array", "items": _shape_of(rows) if rows else {}}
    return _ANY_VALUE
