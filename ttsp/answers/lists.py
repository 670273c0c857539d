"""A list. An item stays if most of the weight has it."""

import re
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from rapidfuzz.distance import LCSseq

from ..records import Reading, Trace
from .alignment import Slot, align, in_order, is_most
from .base import Asked, Ballot, Candidate, FloatArray, answer_of, around_consensus
from .dates import days_of
from .dressing import as_written
from .json_text import as_text, json_in
from .statements import BOXED, boxes, marked_passage, unwrapped
from .vote_keys import vote_key

LEAST_UNASKED_ITEMS = 3

# The start of "- bolt" or of "2. nut".
_BULLET = re.compile(r"\s* (?: [-*•+] | \d{1,3} [.)] ) [ \t]+ | \s* \d{1,3} 、", re.VERBOSE)
# The ", " of "a, b", but not of 1,200, of "1,50 €" or of "(a, b)".
_COMMA = re.compile(
    r"""
    (?: , (?! \d{3} \b | \d\d [ ]? [^\d\s,] ) | (?<!\d) , | [\uff0c、] ) \s* (?: and [ ] )?
    (?! [^()\[\]]{0,200} [)\]] )
    """,
    re.VERBOSE,
)
_SENTENCE = re.compile(r".*[.!。]\s*")
_SEMICOLON = re.compile(r"[;\uff1b]\s*(?:and )?")
_AND = re.compile(r" and ")
# All that stands between the boxes of "$\boxed{a}$, and $\boxed{b}$", or of a bulleted list.
_BETWEEN_BOXES = re.compile(
    r"""
    \} (?: [\s$*,;&、\uff0c和•-] | \\[\[\](),] | \\q?quad | \b and \b | \n \d{1,3} [.)] )*
    \\boxed \s* \{
    """,
    re.VERBOSE,
)
NOTHING = re.compile(r"(?i)(?:none|nothing|n/a|there are none|无|没有)[.。]?")
_CODE = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[\w./-]+")


def read(reply: str, asked: Asked) -> Reading | None:
    is_wanted = asked.form == "list"
    found = _in_boxes(reply, is_wanted) or _in_array(reply, is_wanted)
    found = found or _in_passage(reply, is_wanted)
    if found is None:
        return None
    answer, items = found
    is_ordered = "sequence" in asked.intent
    return Reading(answer=answer, form="list", value=items, ordered=is_ordered)


def _in_boxes(reply: str, is_wanted: bool) -> tuple[str, list[Any]] | None:
    """A box for each item. A box that only corrects an earlier one has words before it."""
    spans = boxes(reply)
    run = spans[-1:]
    for earlier, later in reversed(list(pairwise(spans))):
        between = reply[earlier[1] : later[0]]
        is_next_line = is_wanted and between.count("\n") == 1
        if not (is_next_line or _BETWEEN_BOXES.fullmatch(between)):
            break
        run.insert(0, earlier)
    items = [as_written(unwrapped(reply[start:end])) for start, end in run]
    return (written(items), items) if len(set(items)) > 1 else None


def _in_array(reply: str, is_wanted: bool) -> tuple[str, list[Any]] | None:
    array = json_in(reply)
    if not isinstance(array, list) or any(isinstance(item, dict | list) for item in array):
        return None
    if is_wanted or (array and all(isinstance(item, str) for item in array)):
        return as_text(array), array
    return None


def _in_passage(reply: str, is_wanted: bool) -> tuple[str, list[Any]] | None:
    passage = marked_passage(reply, is_long=is_wanted) or marked_passage(reply)
    if passage is None and is_wanted and not BOXED.search(reply):
        passage = "\n".join(filter(_BULLET.match, reply.splitlines()))
        passage = passage or (reply.strip() if _are_brief(split_items(reply)) else None)
    if not passage:
        return None
    if "\n" not in passage:
        passage = as_written(passage)
    items = split_items(passage)
    is_bulleted = len(items) > 1 and all(map(_BULLET.match, filter(None, passage.splitlines())))
    is_bulleted &= "\n" in passage
    return (passage, items) if is_wanted or is_bulleted or _are_alike(passage, items) else None


def _are_brief(items: list[str]) -> bool:
    return len(items) > 1 and all(len(item.split()) <= 3 for item in items)


def _are_alike(passage: str, items: list[str]) -> bool:
    """Such as codes or colours. The parts of an address or of a date are not."""
    if len(items) < LEAST_UNASKED_ITEMS or "\n" in passage:
        return False
    are_words = all(item.isalpha() and len(item) > 1 for item in items)
    return are_words or all(map(_CODE.fullmatch, items))


def split_items(text: str) -> list[str]:
    if NOTHING.fullmatch(text.strip()):
        return []
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) > 1 or _BULLET.match(text):
        items = [_without_bullet(line) for line in _without_headings(lines)]
    else:
        items = _split_line(text.strip().removesuffix("."))
    return [plain for item in items if (plain := as_written(item.strip().rstrip(",;")))]


def _without_headings(lines: list[str]) -> list[str]:
    """Among bullets, plain lines go if each is a remark or stands above a bullet."""
    bulleted = list(filter(_BULLET.match, lines))
    loose = [
        line
        for line, following in pairwise([*lines, ""])
        if not (_BULLET.match(line) or _BULLET.match(following) or _SENTENCE.fullmatch(line))
    ]
    if bulleted and not loose:
        return bulleted
    items = [line for line in lines if not line.rstrip().endswith(":")]
    return items if 2 * len(items) >= len(lines) else lines  # A form's labels all end so.


def _without_bullet(line: str) -> str:
    return line[bullet.end() :] if (bullet := _BULLET.match(line)) else line


def _split_line(line: str) -> list[str]:
    if days_of(line):
        return [line]
    if line[:1] + line[-1:] in ("[]", "{}"):
        return [item.strip("'\" ") for item in _split_line(line[1:-1])]
    if _SEMICOLON.search(line):
        return _SEMICOLON.split(line)
    *items, last = _COMMA.split(line)
    has_its_and = ", and " in line
    return items + ([last] if has_its_and else _AND.split(last, maxsplit=1))


def written(items: list[Any]) -> str:
    texts = list(map(as_text, items))
    if any(len(split_items(text)) != 1 for text in texts):
        return "\n".join(f"- {text}" for text in texts)
    return ", ".join(texts) or "None"


def items_of(trace: Trace) -> list[Any]:
    return trace["value"] if trace.get("form") == "list" else split_items(answer_of(trace))


def item_keys(items: list[Any]) -> list[str]:
    return [" ".join(vote_key(as_text(item))) for item in items]


def overlap(first: list[str], second: list[str], is_ordered: bool) -> float:
    """Jaccard's index of two lists of keys. Where order counts, of what they share in order."""
    if is_ordered:
        shared = LCSseq.similarity(first, second)
    else:
        shared = (Counter(first) & Counter(second)).total()
    return shared / (len(first) + len(second) - shared) if first or second else 1.0


def agreement(traces: list[Trace]) -> FloatArray:
    keys, is_ordered = [item_keys(items_of(trace)) for trace in traces], _is_ordered(traces)
    return np.array([[overlap(one, other, is_ordered) for other in keys] for one in keys])


def pool(ballots: list[Ballot]) -> list[Candidate]:
    traces, weights = [trace for trace, _ in ballots], [weight for _, weight in ballots]
    lists, is_ordered = list(map(items_of, traces)), _is_ordered(traces)
    keys = list(map(item_keys, lists))
    kept = [slot for slot in align(keys, weights) if is_most(slot, weights)]
    items = [_commonest(slot, lists, weights) for slot in in_order(kept, weights)]
    empty_weight = sum(weight for own, weight in zip(lists, weights, strict=True) if not own)
    if not items and empty_weight <= 0.5:  # Nobody's answer would be "nothing": take the nearest.
        items = lists[int(np.argmax((agreement(traces) @ weights).round(9)))]
    pooled = item_keys(items)
    overlaps = [overlap(pooled, own, is_ordered) for own in keys]
    own_words = (answer_of(t) for t, own in zip(traces, lists, strict=True) if own == items)
    return around_consensus(next(own_words, written(items)), items, ballots, overlaps)


def _is_ordered(traces: list[Trace]) -> bool:
    return any(trace.get("ordered") for trace in traces if trace.get("form") == "list")


def _commonest(slot: Slot, lists: list[list[Any]], weights: list[float]) -> Any:
    spellings = [(lists[number][position], weights[number]) for number, position in slot.items()]
    return max(spellings, key=lambda one: sum(w for item, w in spellings if item == one[0]))[0]
