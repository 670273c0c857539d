"""A long answer cut into passages, so that those on which the traces differ can be marked."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from rapidfuzz.distance import Levenshtein

from ..answers.json_text import as_json, as_text
from ..answers.likeness import WORD
from ..answers.lists import item_keys, items_of
from ..answers.nested import pool_fields
from ..method.gate import best_retained
from ..method.vote import weighted_ballots
from ..records import RunResult, Trace
from ..text import excerpt

MOST_READINGS = 4
_PIECE = re.compile(rf"(?: {WORD.pattern} | \S ) \s* | \s+", re.VERBOSE)


@dataclass(frozen=True)
class Passage:
    text: str
    note: str = ""
    """What other traces have here, if any has something else."""


def disputed_passages(result: RunResult) -> list[Passage]:
    """Nothing for an answer that has no parts."""
    answer, voters = result["answer"], best_retained(result["traces"])
    if answer is None:
        return []
    match result.get("form"):
        case "text":
            return _of_text(answer, voters)
        case "list":
            return _of_list(result["value"], voters)
        case "object":
            return _of_object(result)
        case _:
            return []


def _note(readings: Counter[str]) -> str:
    return "; ".join(
        f"{times} × {excerpt(text, 80) or '(nothing)'}"
        for text, times in readings.most_common(MOST_READINGS)
    )


def _of_text(answer: str, voters: list[Trace]) -> list[Passage]:
    pieces = _PIECE.findall(answer)
    words, readings = list(map(str.strip, pieces)), [Counter[str]() for _ in pieces]
    for trace in voters:
        theirs = _PIECE.findall(trace["answer"] or "")
        for edit in Levenshtein.opcodes(words, list(map(str.strip, theirs))):
            if edit.tag == "equal":
                continue
            start = min(edit.src_start, len(pieces) - 1)
            sign = "+ " if edit.tag == "insert" else ""
            reading = sign + "".join(theirs[edit.dest_start : edit.dest_end])
            for at in range(start, max(start + 1, edit.src_end)):
                readings[at][reading.strip()] += 1
    stretches = groupby(zip(pieces, map(_note, readings), strict=True), key=lambda pair: pair[1])
    return [Passage("".join(piece for piece, _ in run), note) for note, run in stretches]


def _of_list(items: list[object], voters: list[Trace]) -> list[Passage]:
    lists = [item_keys(items_of(trace)) for trace in voters]
    passages = []
    for item, key in zip(items, item_keys(items), strict=True):
        lacking = sum(key not in keys for keys in lists)
        note = f"{lacking} of {len(lists)} traces lack it" if lacking else ""
        passages += [Passage(as_text(item), note), Passage("\n")]
    return passages


def _of_object(result: RunResult) -> list[Passage]:
    ballots = weighted_ballots(result["traces"], float(result["settings"]["vote_temperature"]))
    _, fields = pool_fields([ballot for ballot in ballots if ballot[0].get("form") == "object"])
    passages = []
    for field in filter(lambda field: field.is_kept, fields):
        rivals = Counter({as_json(c.value): len(c.backers) for c in field.choices[1:]})
        value = Passage(as_json(field.winner.value), _note(rivals))
        passages += [Passage(f"{field.name}: "), value, Passage("\n")]
    return passages
