"""The fields of a result, each with its vote and place, and a value that keeps to the schema."""

from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any

from ..answers.fields import Field
from ..answers.json_text import as_json, as_text
from ..records import FieldResult, RunResult
from .ledger import Sighting, Sightings, entry_for, is_open
from .validity import faults, without_idle_nulls


def with_fields(result: RunResult, fields: list[Field], sightings: Sightings) -> RunResult:
    """`result` has the pooled object as its value. Under a schema, each field may abstain alone."""
    schema = result.get("answer_schema")
    least = result["settings"]["abstain_below"] if schema else 0
    kept = [field for field in fields if field.is_kept]
    withheld = [field.name for field in kept if _is_withheld(field, least)]
    seen = {field.name: sightings.get(field.name, Sighting()) for field in fields}
    doubts = [f.name for f in fields if f.name in withheld or is_open(f, seen[f.name])]
    described = {f.name: _described(f, seen[f.name], f.name in withheld, result) for f in kept}
    result = {**result, "fields": described, "doubts": doubts}
    if schema is None:
        return result
    value = without_idle_nulls(abstained(result["value"], kept, least), schema)
    agreed = (field for field in kept if field.name not in doubts and seen[field.name].box)
    result["evidence"] = [
        entry_for(field, seen[field.name], "review" if field.is_reviewed else "confirm", result)
        for field in agreed
    ]
    if fault := faults(value, schema):
        why = f" --abstain-below withheld {', '.join(withheld[:10])}." if withheld else ""
        return without_answer(result, fault + why)
    return {**result, "answer": as_json(value), "value": value}


def without_answer(result: RunResult, fault: str) -> RunResult:
    reason = f"No answer, because what was read breaks the schema. {fault}"
    return {**result, "answer": None, "value": None, "reason": reason}


def _described(field: Field, seen: Sighting, is_withheld: bool, result: RunResult) -> FieldResult:
    votes: dict[str, float] = {}
    for choice in field.choices:
        votes[as_text(choice.value)] = votes.get(as_text(choice.value), 0) + choice.share
    described = FieldResult(
        value=None if is_withheld else field.winner.value,
        share=field.winner.share,
        votes=votes,
        image=seen.image,
        page=None if seen.image is None else result["images"][seen.image].get("page"),
        box=seen.box,
        verified=None if is_withheld else seen.verified,
    )
    return {**described, "reviewed": True} if field.is_reviewed else described


def _is_withheld(field: Field, least_share: float) -> bool:
    return round(field.winner.share, 9) < least_share and not field.is_reviewed


def abstained(value: Any, fields: list[Field], least_share: float) -> Any:
    """A copy, with a person's values, and null where a leader has too little of the vote."""
    copy = deepcopy(value)
    for field in fields:
        if field.is_kept and field.path and (field.is_reviewed or _is_withheld(field, least_share)):
            *steps, last = field.path
            reduce(getitem, steps, copy)[last] = field.winner.value if field.is_reviewed else None
    return copy
