"""What was read from one file or page. It holds no traces, so a large batch stays small."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from ..fields.schema import Schema
from ..records import LIMITS, FieldResult, Picture, RunResult
from ..results.verdict import stored_confidence

CUT_SHORT = {reason: f"The {limit} cut this reading short." for reason, limit in LIMITS.items()}
ONE_PAGE = "One page gave every value. If each page is a record, use --per-page."


class StoredRun(TypedDict):
    """One stored run. A field that is added later gets a run of its own."""

    run_id: str
    model: str
    shapes: dict[str, str]
    """The fields that it gave, each with a digest of its part of the schema."""
    confidence: NotRequired[float]
    pictures: dict[str, Picture]
    """By their number in the run: the first, and those on which a field was found."""


class Record(TypedDict):
    file: str
    """As the table shows it."""
    path: str
    page: int | None
    digest: str | None
    asked: str
    """A digest of the question, the model and the settings."""
    value: Any
    fields: dict[str, FieldResult]
    doubts: list[str]
    doubt_notes: dict[str, str]
    warnings: list[str]
    error: str | None
    readings: list[StoredRun]


def unread(file: Path, page: int | None, asked: str = "") -> Record:
    return {
        "file": str(file).encode(errors="backslashreplace").decode(),
        "path": str(file.resolve()),
        "page": page,
        "digest": None,
        "asked": asked,
        "value": None,
        "fields": {},
        "doubts": [],
        "doubt_notes": {},
        "warnings": [],
        "error": None,
        "readings": [],
    }


def short_digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:20]


def shapes_of(schema: Schema) -> dict[str, str]:
    """A schema that names no fields counts as one field, with an empty name."""
    members, required = schema.get("properties") or {"": schema}, schema.get("required", [])
    about = schema.get("description")
    return {name: short_digest([members[name], name in required, about]) for name in members}


def only(schema: Schema, names: Collection[str]) -> Schema:
    """The schema with just these of its fields."""
    members = schema.get("properties", {})
    return {
        **schema,
        "properties": {name: members[name] for name in members if name in names},
        "required": [name for name in schema.get("required", []) if name in names],
    }


def fields_to_read(record: Record, shapes: dict[str, str]) -> list[str]:
    known = {pair for reading in record["readings"] for pair in reading["shapes"].items()}
    return [name for name, shape in shapes.items() if (name, shape) not in known]


def is_within(name: str, outer: str) -> bool:
    """Whether `name` is that field or a part of it, as `lines.0.price` is of `lines`."""
    return not outer or f"{name}.".startswith(f"{outer}.")


def narrowed(record: Record, shapes: dict[str, str]) -> Record:
    """Without the fields that the schema has dropped or changed."""
    gone = [
        name
        for reading in record["readings"]
        for name, shape in reading["shapes"].items()
        if shapes.get(name) != shape
    ]

    def kept(parts: dict[str, Any]) -> dict[str, Any]:
        return {k: part for k, part in parts.items() if not any(is_within(k, g) for g in gone)}

    readings: list[StoredRun] = [
        {**one, "shapes": kept(one["shapes"])} for one in record["readings"]
    ]
    return {
        **record,
        "value": kept(record["value"]) if record["value"] else record["value"],
        "fields": kept(record["fields"]),
        "doubts": list(kept(dict.fromkeys(record["doubts"]))),
        "doubt_notes": kept(record["doubt_notes"]),
        "readings": [reading for reading in readings if reading["shapes"]],
    }


def with_result(record: Record, result: RunResult) -> Record:
    """The record with the fields of one more run."""
    value, fields = result.get("partial", result.get("value")), result.get("fields", {})
    cited = {0, *(field["image"] or 0 for field in fields.values())}
    reading: StoredRun = {
        "run_id": result["run_id"],
        "model": result["model"],
        "confidence": stored_confidence(result),
        "shapes": shapes_of(result.get("answer_schema", {})),
        "pictures": {str(image): result["images"][image] for image in cited},
    }
    warnings = [*record["warnings"], *result["warnings"]]
    if result["stop_reason"] in LIMITS:
        warnings.append(CUT_SHORT[result["stop_reason"]])
    if len(result["images"]) > 1 and len({f["page"] for f in fields.values()} - {None}) == 1:
        warnings.append(ONE_PAGE)
    return {
        **record,
        "value": (record["value"] or {}) | value if isinstance(value, dict) else record["value"],
        "fields": record["fields"] | fields,
        "doubts": record["doubts"] + result.get("doubts", []),
        "doubt_notes": record["doubt_notes"] | result.get("doubt_notes", {}),
        "warnings": list(dict.fromkeys(warnings)),
        "error": result["reason"] or record["error"],
        "readings": [*record["readings"], reading],
    }


def was_cut_short(record: Record) -> bool:
    return any(warning in record["warnings"] for warning in CUT_SHORT.values())
