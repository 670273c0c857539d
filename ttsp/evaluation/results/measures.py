"""Scoring the longer forms of answer, each by its field's usual measure."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rapidfuzz.distance import Levenshtein

from ...answers.alignment import align
from ...answers.intent import read_intent
from ...answers.lists import item_keys, split_items
from ...answers.nested import LEAST_ROW_LIKENESS, Field, Path, fingerprint, leaves, value_key
from ...answers.vote_keys import classes
from ...boxes import iou
from ...records import FormName, RunResult
from ..data.example import Example, is_box

SAME_BOX = 0.5


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    is_right: bool
    """Wholly, or for a place, close enough."""


def form_to_score(example: Example, result: RunResult) -> FormName:
    """A run that was asked for a list is scored as one, whatever it replied."""
    if "asks_for" not in result or example["options"]:
        return "short"
    truth = parsed(example["truth"])
    if isinstance(truth, dict) or result["asks_for"] == "object":
        return "object" if isinstance(truth, dict | list) else "short"
    form = result["form"] if result["asks_for"] == "short" else result["asks_for"]
    return "short" if form in ("point", "box") and not is_box(truth) else form


def measure(example: Example, answer: str | None, form: FormName, lists: bool) -> Measure | None:
    """None for a short answer. `lists` says that a row's several answers are one list."""
    if example["truth"] is None:
        return None
    truths = [example["truth"], *example.get("also_right", [])]
    match form:
        case "text":
            return min((_characters(answer or "", t) for t in truths), key=lambda one: one.value)
        case "list":
            is_one_list = len(truths) > 1 and (
                lists or "listing" in read_intent(example["question"])
            )
            references = [truths] if is_one_list else [truths, *map(_items, truths)]
            return max((_items_found(answer, r) for r in references), key=lambda one: one.value)
        case "object":
            marks = list(field_marks(parsed(answer), parsed(truths[0])).values())
            return Measure("field accuracy", sum(marks) / len(marks), all(marks))
        case "point" | "box":
            places = (_place(parsed(answer), parsed(truth), form) for truth in truths)
            return max(places, key=lambda one: one.value)
        case _:
            return None


def parsed(text: str | None) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text or "")
    return None


def field_marks(given: Any, truth: Any, path: Path = ()) -> dict[Path, bool]:
    """Whether each field is right, by its path in `given`. Rows are matched first."""
    marks: dict[Path, bool] = {}
    if truth and isinstance(truth, dict):
        members = given if isinstance(given, dict) else {}
        for key, part in truth.items():
            marks |= field_marks(members.get(key), part, (*path, key))
    elif truth and isinstance(truth, list):
        rows = given if isinstance(given, list) else []
        prints = [list(map(fingerprint, side)) for side in (truth, rows)]
        for number, slot in enumerate(align(prints, [1, 0], LEAST_ROW_LIKENESS)):
            place = (*path, slot.get(1, len(rows) + number))
            if len(slot) == 2:
                marks |= field_marks(rows[slot[1]], truth[slot[0]], place)
            else:  # Every cell of a missed or an invented row is wrong.
                row = truth[slot[0]] if 0 in slot else rows[slot[1]]
                marks |= {cell: False for cell, _ in leaves(row, place)}
    else:
        marks[path] = len(set(classes(value_key(side, path) for side in (given, truth)))) == 1
    return marks


def shares_and_marks(
    fields: list[Field], answer: str | None, truth: str | None
) -> tuple[tuple[float, bool], ...]:
    """A field that the vote does not have, as in a missed row, has no share."""
    if truth is None:
        return ()
    shares = {field.path: field.winner.share for field in fields if field.is_kept}
    marks = field_marks(parsed(answer), parsed(truth))
    return tuple((shares.get(path, 0.0), is_right) for path, is_right in marks.items())


def _characters(answer: str, truth: str) -> Measure:
    answer, truth = " ".join(answer.split()), " ".join(truth.split())
    rate = Levenshtein.distance(answer, truth) / max(1, len(truth))
    return Measure("character error rate", rate, rate == 0)


def _items(text: str) -> list[Any]:
    array = parsed(text)
    return array if isinstance(array, list) else split_items(text)


def _items_found(answer: str | None, truth: list[Any]) -> Measure:
    given, wanted = Counter(item_keys(_items(answer or ""))), Counter(item_keys(truth))
    both = given.total() + wanted.total()
    score = 2 * (given & wanted).total() / both if both else float(answer is not None)
    return Measure("item F1", score, score == 1)


def _place(given: Any, truth: Any, form: FormName) -> Measure:
    if form == "box":
        overlap = iou(given, truth) if is_box(given) and is_box(truth) else 0.0
        return Measure("IoU", overlap, overlap >= SAME_BOX)
    is_point = isinstance(given, list) and is_box(given * 2) and is_box(truth)
    hits = is_point and truth[0] <= given[0] <= truth[2] and truth[1] <= given[1] <= truth[3]
    return Measure("points inside the box", float(hits), hits)
