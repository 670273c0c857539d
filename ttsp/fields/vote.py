"""The vote on a run's fields: valid if its ballots are, and with a person's values on top."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any

from ..answers.base import Ballot, Candidate
from ..answers.json_text import as_text
from ..answers.nested import Field, column_name, dotted, pool_fields, value_key
from ..method.vote import weighted_ballots
from ..records import Ledger, Trace
from .schema import Schema
from .validity import faults_by_path


def voted_fields(
    traces: list[Trace],
    temperature: float,
    schema: Schema | None = None,
    ledgers: Sequence[Ledger] = (),
) -> tuple[Any, list[Field]]:
    """The value and its fields. What a person confirmed in the last ledger beats the vote."""
    value, fields = _valid_vote(_objects(traces, temperature), schema)
    confirmed = ledgers[-1]["confirmed"] if ledgers else []
    claims = {entry["id"]: entry["claims"][0] for entry in confirmed if entry["rule"] == "review"}
    if not claims:
        return value, fields
    reviewed = [trace for trace in traces if trace["round"] <= ledgers[-1]["round"]]
    _, back_then = voted_fields(reviewed, temperature, schema)
    theirs = {at: claims[old.name] for old in back_then if old.name in claims for at in old.sources}
    for number, field in enumerate(fields):
        if field.path and (known := field.sources & theirs.keys()):
            fields[number] = field = _as_reviewed(field, theirs[min(known, key=str)])
            reduce(getitem, field.path[:-1], value)[field.path[-1]] = field.winner.value
    return value, fields


def with_echoes(
    sampled: list[Trace], earlier: list[Trace], ledger: Ledger, temperature: float, schema: Schema
) -> list[Trace]:
    """Each guided trace with the fields in which it only repeats what the ledger confirms.

    They join the earlier vote with no weight, which finds each row wherever it stands.
    """
    guided = {t["id"]: t for t in sampled if t["pool"] == "guided" and t["answer"]}
    ballots = _objects(earlier, temperature)
    confirmed = {entry["id"] for entry in ledger["confirmed"]}
    echoes: dict[str, list[str]] = {name: [] for name in guided}
    weightless = [(trace, 0.0) for trace in guided.values()]
    for field in _valid_vote(ballots + weightless, schema)[1] if ballots and guided else []:
        backers = {trace["id"] for trace in field.winner.backers}
        for name, path in field.sources if field.name in confirmed else ():
            if name in echoes and name in backers:
                echoes[name].append(dotted(path))
    return [{**t, "echoes": echoes[t["id"]]} if t["id"] in echoes else t for t in sampled]


def _objects(traces: list[Trace], temperature: float) -> list[Ballot]:
    ballots = weighted_ballots(traces, temperature)
    return [ballot for ballot in ballots if ballot[0].get("form") == "object"]


def _valid_vote(ballots: list[Ballot], schema: Schema | None) -> tuple[Any, list[Field]]:
    """Where the parts' winners do not fit together, as in a tuple or a union, they vote as one."""
    whole: set[str] = set()
    while ballots:
        value, fields = pool_fields(ballots, whole)
        broken = faults_by_path(value, schema, allows_null=True) if schema else {}
        enclosing = (
            next((name for name in _outwards(dotted(path)) if name not in whole), "")
            for path in broken
        )
        if not (more := set(enclosing) - whole):
            return value, fields
        whole |= more
    return None, []


def _outwards(name: str) -> list[str]:
    steps = column_name(name).split(".")
    return [".".join(steps[:length]) for length in range(len(steps), 0, -1)]


def _as_reviewed(field: Field, claim: str) -> Field:
    try:
        value = json.loads(claim)
    except ValueError:  # Before format 4, a person's words were stored as they were typed.
        value = claim
    key = value_key(value, field.path)
    same = [choice for choice in field.choices if value_key(choice.value, field.path) == key]
    text = as_text(value)
    theirs = replace(same[0], answer=text, value=value) if same else Candidate(text, value, 0.0, [])
    others = [choice for choice in field.choices if choice not in same]
    return replace(field, choices=[theirs, *others], is_reviewed=True)
