"""A JSON object, or an array of them. It is pooled by value, field by field."""

from collections import Counter
from itertools import starmap

import numpy as np

from ..records import Reading, Trace
from .base import Asked, Ballot, Candidate, FloatArray, around_consensus
from .json_text import as_json, json_in
from .lists import overlap
from .nested import Path, column_name, dotted, leaves, pool_fields, value_key
from .places import in_pixels, several_boxes


def read(reply: str, asked: Asked) -> Reading | None:
    is_wanted = asked.form == "object"
    value = json_in(reply, anywhere=is_wanted)
    value = several_boxes(value, asked) or value
    if value is None:
        return None
    if not is_wanted:
        has_objects = isinstance(value, dict) or any(isinstance(row, dict) for row in value)
        if not has_objects or "answer" in value:  # The latter only wraps a short answer.
            return None
    value = in_pixels(value, asked) if asked.frames else value
    return Reading(answer=as_json(value), form="object", value=value)


def agreement(traces: list[Trace]) -> FloatArray:
    cells = [list(starmap(_cell, leaves(trace["value"]))) for trace in traces]
    return np.array([[overlap(one, other, is_ordered=False) for other in cells] for one in cells])


def _cell(path: Path, value: object) -> str:
    return f"{column_name(dotted(path))} {value_key(value, path)}"


def pool(ballots: list[Ballot]) -> list[Candidate]:
    """A trace backs the pooled object by the share of the fields on which it is with the winner."""
    value, fields = pool_fields(ballots)
    agreed, judged = Counter[int](), Counter[int]()
    for field in fields:
        with_winner = set(map(id, field.winner.backers + field.echoes))
        for trace, _ in ballots:
            agrees = id(trace) in with_winner
            agreed[id(trace)] += agrees and field.is_kept
            judged[id(trace)] += field.is_kept or not agrees
    overlaps = [agreed[id(trace)] / judged[id(trace)] for trace, _ in ballots]
    return around_consensus(as_json(value), value, ballots, overlaps)
