"""The fields of a result, each with its vote and place, and a value that keeps to the schema."""

from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any

from ..answers.json_text import as_json
from ..answers.nested import Field, dotted
from ..records import FieldResult, RunResult
from .ledger import Sighting, Sightings, entry_for, is_open, rejection_of
from .schema import Schema
from .shapes import branch_for, part_of
from .validity import described, faults, faults_by_path, without_idle_nulls


def with_fields(
    result: RunResult, value: Any, fields: list[Field], sightings: Sightings
) -> RunResult:
    """`value` is the pooled object. Under a schema, each field may abstain alone."""
    schema = result.get("answer_schema")
    least = result["settings"]["abstain_below"] if schema else 0
    kept = [field for field in fields if field.is_kept]
    withheld = {field.name for field in kept if _is_withheld(field, least)}
    seen = {field.name: sightings.get(field.name, Sighting()) for field in fields}
    notes = {field.name: note for field in kept if (note := _note_on(field, schema or {}))}
    doubts = [
        f.name for f in fields if f.name in withheld or f.name in notes or is_open(f, seen[f.name])
    ]
    listed = {f.name: _described(f, seen[f.name], f.name in withheld, result) for f in kept}
    result = with_doubts({**result, "fields": listed, "doubts": doubts}, notes)
    if schema is None:
        return result
    value, in_doubt = without_idle_nulls(abstained(value, kept, least), schema), set(doubts)
    result["evidence"] = [
        entry_for(field, seen[field.name], "review" if field.is_reviewed else "confirm", result)
        for field in kept
        if field.name not in in_doubt and seen[field.name].box
    ]
    result = {**result, "answer": as_json(value), "value": value}
    if not (broken := faults_by_path(value, schema)):
        return result
    why = f" --abstain-below withheld {', '.join(sorted(withheld)[:10])}." if withheld else ""
    rejections = {field.path: fault for field in kept if (fault := rejection_of(field))}
    broken = {path: rejections.get(path, fault) for path, fault in broken.items()}
    return without_answer(
        result, described(broken) + why, {dotted(p): f for p, f in broken.items()}
    )


def with_doubts(result: RunResult, notes: dict[str, str]) -> RunResult:
    if not notes:
        return result
    doubts = list(dict.fromkeys([*result.get("doubts", []), *notes]))
    return {**result, "doubts": doubts, "doubt_notes": notes | result.get("doubt_notes", {})}


def without_answer(result: RunResult, fault: str, by_field: dict[str, str]) -> RunResult:
    """The fields stay, and those that break the schema are doubts."""
    reason = f"No answer, because what was read breaks the schema. {fault}"
    result = with_doubts({**result, "partial": result["value"]}, by_field)
    if "confidence" in result:
        result |= {"confidence": 0.0, "needs_review": True}
    return {**result, "answer": None, "value": None, "reason": reason}


def _note_on(field: Field, schema: Schema) -> str | None:
    """Why a field with no value is a doubt. An optional one that is not there is none."""
    if field.winner.value is not None or field.is_reviewed or not field.path:
        return None
    if fault := rejection_of(field):
        return f"what was read is not valid: {fault}"
    holder = branch_for({}, reduce(part_of, field.path[:-1], schema))
    name, own = field.path[-1], reduce(part_of, field.path, schema)
    is_optional = name in holder.get("properties", {}) and name not in holder.get("required", [])
    if (is_optional and "default" not in own) or not faults(None, own):
        return None
    return "it was not found, and the schema wants a value"


def _described(field: Field, seen: Sighting, is_withheld: bool, result: RunResult) -> FieldResult:
    votes: dict[str, float] = {}
    for choice in field.choices:
        votes[choice.answer] = votes.get(choice.answer, 0) + choice.share
    own = FieldResult(
        value=None if is_withheld else field.winner.value,
        share=field.winner.share,
        votes=votes,
        image=seen.image,
        page=None if seen.image is None else result["images"][seen.image].get("page"),
        box=seen.box,
        verified=None if is_withheld else seen.verified,
    )
    return {**own, "reviewed": True} if field.is_reviewed else own


def _is_withheld(field: Field, least_share: float) -> bool:
    return round(field.winner.share, 9) < least_share and not field.is_reviewed


def abstained(value: Any, fields: list[Field], least_share: float) -> Any:
    """A copy, with null for each field whose leader has too little of the vote."""
    copy = deepcopy(value)
    for field in fields:
        if field.is_kept and field.path and _is_withheld(field, least_share):
            reduce(getitem, field.path[:-1], copy)[field.path[-1]] = None
    return copy
