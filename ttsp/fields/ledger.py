"""The ledger of a run under a schema. Code writes it, from the vote on each field."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..answers.json_text import as_json
from ..answers.nested import Field, dotted
from ..lookups import cited, total_usage
from ..method.ledger import MAX_CLAIM_LENGTH, MAX_CLAIMS
from ..method.stopping import is_agreed, lead_confidence
from ..records import Box, Entry, Ledger, Rule, Run
from ..text import excerpt


@dataclass(frozen=True)
class Sighting:
    """Where a field is, and whether the page's own words bear out its value."""

    image: int | None = None
    box: Box | None = None
    verified: bool | None = None
    lacks_ocr: bool = False
    """It could not be checked without the `ocr` extra."""


Sightings = Mapping[str, Sighting]


def is_sure(field: Field, confidence: float) -> bool:
    leader, *rivals = (len(choice.backers) for choice in field.choices)
    return field.is_reviewed or lead_confidence(leader, max(rivals, default=0)) >= confidence


def is_open(field: Field, sighting: Sighting) -> bool:
    if field.is_reviewed:
        return False
    if sighting.verified is False or rejection_of(field):
        return True
    return not is_agreed([len(c.backers) for c in field.choices])


def field_ledger(
    run: Run, fields: list[Field], sightings: Sightings, previous: Ledger | None, number: int
) -> Ledger:
    """An agreed field is confirmed. A disputed one is an open conflict, the most doubtful first."""
    was_confirmed = {entry["id"] for entry in previous["confirmed"]} if previous else set()
    was_open = {entry["id"] for entry in previous["conflicts"]} if previous else set()
    confirmed, conflicts = [], []
    for field in sorted(fields, key=lambda field: round(field.winner.share, 9)):
        sighting, name = sightings.get(field.name, Sighting()), field.name
        rule: Rule
        if is_open(field, sighting):
            rule = "demote" if name in was_confirmed else "carry" if name in was_open else "open"
            conflicts.append(entry_for(field, sighting, rule, run, MAX_CLAIMS))
        elif field.is_reviewed:
            confirmed.append(entry_for(field, sighting, "review", run))
        elif field.is_kept:
            rule = (
                "retain" if name in was_confirmed else "promote" if name in was_open else "confirm"
            )
            confirmed.append(entry_for(field, sighting, rule, run))
    order = {field.name: at for at, field in enumerate(fields)}
    return Ledger(
        round=number,
        confirmed=sorted(confirmed, key=lambda entry: order[entry["id"]]),
        conflicts=conflicts,
        dropped=[],
        shown=[],
        warning=None if fields else "No trace was retained, so no field has a value.",
        usage=total_usage([]),
    )


def entry_for(field: Field, sighting: Sighting, rule: Rule, run: Run, readings: int = 1) -> Entry:
    choices = field.choices[:readings]
    entry = Entry(
        id=field.name,
        claims=[(as_json if field.is_reviewed else _claim)(choice.value) for choice in choices],
        region="",
        image=sighting.image or 0,
        box=sighting.box,
        traces=[trace["id"] for choice in choices for trace in choice.backers],
        rule=rule,
        verified=sighting.verified,
    )
    return entry if sighting.image is None else cited(entry, run)


def rejection_of(field: Field) -> str | None:
    """How the traces' readings broke the schema, if that is why the field has no value."""
    paths = dict(field.sources) if field.winner.value is None else {}
    for trace in field.winner.backers:
        if fault := trace.get("rejected", {}).get(dotted(paths.get(trace["id"], ()))):
            return fault
    return None


def _claim(value: object) -> str:
    return excerpt(as_json(value), MAX_CLAIM_LENGTH)
