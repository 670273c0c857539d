"""The ledger of a run under a schema. Code writes it, from the vote on each field."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..answers.fields import (
    Choice,
    Field,
    Path,
    column_name,
    dotted,
    leaves,
    pool_fields,
    value_key,
)
from ..answers.json_text import as_json
from ..evidence import excerpt
from ..ledger import MAX_CLAIMS
from ..records import Box, Entry, Ledger, Rule, Run, Trace, cited, total_usage
from ..stopping import is_agreed, lead_confidence
from ..vote import weighted_ballots

LONGEST_CLAIM = 400


@dataclass(frozen=True)
class Sighting:
    """Where a field is, and whether the page's own words bear out its value."""

    image: int | None = None
    box: Box | None = None
    verified: bool | None = None


Sightings = Mapping[str, Sighting]


def voted_fields(
    traces: list[Trace], temperature: float, ledgers: Sequence[Ledger] = ()
) -> list[Field]:
    """A value that a person has confirmed in the last of the `ledgers` beats the vote."""
    ballots = weighted_ballots(traces, temperature)
    objects = [ballot for ballot in ballots if ballot[0].get("form") == "object"]
    fields = pool_fields(objects)[1] if objects else []
    confirmed = ledgers[-1]["confirmed"] if ledgers else []
    claims = {entry["id"]: entry["claims"][0] for entry in confirmed if entry["rule"] == "review"}
    if not claims:
        return fields
    back_then = voted_fields([t for t in traces if t["round"] <= ledgers[-1]["round"]], temperature)
    theirs = {s: claims[old.name] for old in back_then if old.name in claims for s in old.sources}
    return [
        _as_reviewed(field, theirs[min(known)])
        if (known := field.sources & theirs.keys())
        else field
        for field in fields
    ]


def _as_reviewed(field: Field, claim: str) -> Field:
    try:
        value = json.loads(claim)
    except ValueError:  # Before format 4, a person's words were stored as they were typed.
        value = claim
    key = value_key(value, field.path)
    same = [choice for choice in field.choices if value_key(choice.value, field.path) == key]
    theirs = replace(same[0], value=value) if same else Choice(value, 0.0, [])
    others = [choice for choice in field.choices if choice not in same]
    return replace(field, choices=[theirs, *others], is_reviewed=True)


def is_sure(field: Field, confidence: float) -> bool:
    leader, *rivals = (len(choice.backers) for choice in field.choices)
    return field.is_reviewed or lead_confidence(leader, max(rivals, default=0)) >= confidence


def is_open(field: Field, sighting: Sighting) -> bool:
    if field.is_reviewed:
        return False
    return sighting.verified is False or not is_agreed([len(c.backers) for c in field.choices])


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


def echoes_of(trace: Trace, ledger: Ledger) -> list[str]:
    """The fields in which a trace that has read `ledger` only repeats what it confirms.

    A row may stand elsewhere in the trace's list, so a cell is known by its column and its value.
    """

    def cells(entries: list[Entry]) -> set[tuple[str, str]]:
        return {(column_name(entry["id"]), claim) for entry in entries for claim in entry["claims"]}

    by_name = {entry["id"]: entry["claims"][0] for entry in ledger["confirmed"]}
    by_column = cells(ledger["confirmed"]) - cells(ledger["conflicts"])

    def repeats(path: Path, value: object) -> bool:
        name, claim = dotted(path), _claim(value)
        is_same = name in by_name and value_key(by_name[name], path) == value_key(claim, path)
        return is_same or (column_name(name), claim) in by_column

    return [dotted(path) for path, value in leaves(trace["value"]) if repeats(path, value)]


def _claim(value: object) -> str:
    return excerpt(as_json(value), LONGEST_CLAIM)
