"""A text. The winner is the one trace's own words that the others agree with most."""

import re
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from rapidfuzz.distance import Levenshtein

from ..records import Reading, Trace
from . import short
from .base import Asked, Ballot, Candidate, FloatArray, answer_of, by_clusters, equal_pairs
from .dressing import as_written
from .json_text import as_json
from .likeness import (
    by_content,
    by_spelling,
    claims_in,
    contradictions,
    facts_in,
    other_subjects,
    wording_of,
)
from .statements import BOXED, marked_passage, only_fenced_block, states_an_answer
from .vote_keys import vote_key

SAME_CONTENT = 1 / 3
SAME_FRAME = 0.6
"""Texts that are spelt more alike than this are no paraphrases, so each changed word counts."""
LINE_LENGTH = 60
"""A transcription this short agrees only with the very same words."""
REMARK_LENGTH = 300
"""In a text this short, one number or one word can be the whole point."""
LEAST_WORDS, LEAST_CHINESE_CHARACTERS = 5, 12

_PLAIN_WORD = re.compile(r"(?<!\S)[^\W\d_]+[.,;:]?(?!\S)")
_CHINESE = re.compile(r"[\u3040-\u30ff\u4e00-\u9fff]")
_FORMULA = re.compile(r"\\[a-z]+|[=^]")
# Let me zoom in on the sign.
_GOES_ON = re.compile(
    r"""
    (?: \b (?: let [ ] me | let's | i [ ] (?: will | need | should ) | i'll ) \b | 让我 | 我[需将] )
    [^.!?。\n]* [.!。]* \s* \Z
    | [:\uff1a] \s* \Z
    """,
    re.VERBOSE | re.IGNORECASE,
)
# I cannot tell from this view.
_GIVES_UP = re.compile(r"(?i)\b(?:can ?not|can't|unable|sorry|too (?:blurry|small))\b|无法|抱歉")


def read(reply: str, asked: Asked) -> Reading | None:
    is_wanted = asked.form == "text"
    text = marked_passage(reply, is_long=is_wanted)
    if text is None:
        text = _unmarked(reply, asked)
    if not text or not (asked.is_binding or _is_more_than_short(text)):
        return None
    has_lines = "\n" in text
    if not has_lines and not is_wanted:
        text = as_written(text)
        if "count" in asked.intent:  # The number decides, and not the words around it.
            return short.keyed(text, asked.intent)
    is_ordered = "wording" in asked.intent
    is_ordered |= has_lines and "description" not in asked.intent
    return Reading(answer=text, form="text", ordered=is_ordered)


def _unmarked(reply: str, asked: Asked) -> str | None:
    """A reply that marks no answer is one, unless it only plans or gives up."""
    if BOXED.search(reply):
        return None
    if "description" not in asked.intent and (block := only_fenced_block(reply)):
        return block
    if asked.form == "text":
        is_a_plan = _GOES_ON.search(reply) and len(reply) <= REMARK_LENGTH
        return None if is_a_plan else reply.strip()
    if states_an_answer(reply) or _GOES_ON.search(reply) or _GIVES_UP.search(reply):
        return None
    return reply.strip()


def _is_more_than_short(text: str) -> bool:
    if len(text) > REMARK_LENGTH or "\n" in text:
        return True
    if _FORMULA.search(text):
        return False
    is_chinese_phrase = len(_CHINESE.findall(text)) >= LEAST_CHINESE_CHARACTERS
    return is_chinese_phrase or len(_PLAIN_WORD.findall(text)) >= LEAST_WORDS


def agreement(traces: list[Trace]) -> FloatArray:
    return _compare(traces)[0]


def pool(ballots: list[Ballot]) -> list[Candidate]:
    candidates = by_clusters(ballots, *_compare([trace for trace, _ in ballots]))
    return [Candidate(c.answer, c.answer, c.share, c.backers) for c in candidates]


def _compare(traces: list[Trace]) -> tuple[FloatArray, FloatArray]:
    """Which texts agree, and how close they are."""
    texts = list(map(answer_of, traces))
    distinct = tuple(sorted(set(texts)))
    is_ordered = any(trace.get("ordered") for trace in traces)
    agrees, closeness = _compare_distinct(distinct, is_ordered)
    places = [distinct.index(text) for text in texts]
    return agrees[np.ix_(places, places)], closeness[np.ix_(places, places)]


@lru_cache(maxsize=4)  # The gate, the stopping tests and the readout all take the same vote.
def _compare_distinct(texts: tuple[str, ...], is_ordered: bool) -> tuple[FloatArray, FloatArray]:
    """Texts that disagree stay close, since one may only be a misreading of the other."""
    spelling, same = by_spelling(texts), np.eye(len(texts))
    if is_ordered:
        agrees, closeness = equal_pairs(map(_transcribed, texts)), spelling
    else:
        content = by_content(texts)
        agrees = equal_pairs(map(facts_in, texts))
        agrees *= np.maximum(spelling <= SAME_FRAME, equal_pairs(map(claims_in, texts)))
        places = np.flatnonzero([len(text) <= REMARK_LENGTH for text in texts])
        if remarks := [texts[at] for at in places]:
            content[np.ix_(places, places)] *= ~contradictions(remarks)
            agrees[np.ix_(places, places)] *= ~other_subjects(remarks)
        are_alike = np.maximum(content >= SAME_CONTENT, same)
        agrees, closeness = agrees * are_alike, spelling + content + are_alike
    closeness = closeness + agrees / 10 + same / 1e4  # The last picks the commonest layout.
    return agrees, closeness


def _transcribed(text: str) -> Hashable:
    return vote_key(text) if len(text) <= LINE_LENGTH else wording_of(text)


def differences(answer: str, rivals: list[str]) -> dict[str, str]:
    """Where rival texts say something else, by the line of `answer`."""
    lines = [
        (number, word)
        for number, line in enumerate(answer.splitlines(), 1)
        for word in line.split()
    ]
    words, readings = [word for _, word in lines], dict[str, list[str]]()
    for rival in rivals:
        theirs = rival.split()
        is_a_paraphrase = by_spelling([answer, rival])[0, 1] <= SAME_FRAME
        telling = facts_in if is_a_paraphrase else claims_in
        for edit in Levenshtein.opcodes(words, theirs):
            ours = " ".join(words[edit.src_start : edit.src_end])
            other = " ".join(theirs[edit.dest_start : edit.dest_end])
            # The frame gives a code its small letters, and a lone dash its number.
            if ours != other and telling(f"a {ours} 0") != telling(f"a {other} 0"):
                number = lines[min(edit.src_start, len(lines) - 1)][0]
                note = (
                    f"{as_json(ours[:LINE_LENGTH])} is also read as {as_json(other[:LINE_LENGTH])}"
                )
                readings.setdefault(f"line {number}", []).append(note)
    return {line: "; ".join(list(dict.fromkeys(notes))[:4]) for line, notes in readings.items()}
