"""Telling a turn that has begun to repeat itself from a table or a row of dots."""

import re

from .json_text import closes_an_object
from .statements import BOXED, TAGGED, last_boxed_span, states_a_brief_answer

LOOPED = "repetition"
"""The finish reason of a turn that was ended because it repeats itself."""
LONGEST_UNIT = 400
MOST_BLANK_LINES, MOST_SPACES = 40, 1000
# The least repeats and the least characters in all, not counting white space.
PROSE, LONG_PROSE, DATA = (8, 160), (4, 240), (100, 2000)
LONG_UNIT, JUST_BEFORE = 60, 200
# What divides the cells of Markdown, LaTeX, HTML, TSV and CSV.
_CELLS = re.compile(r"[|&] | </?t[dh] | \S\t | \w[,;]\w", re.VERBOSE)
_CALL = re.compile(r'"arguments"\s*:\s*\{[^{}]*\}|</function>')
_OPEN_TAG = re.compile(r"<answer>(?!.*</answer>)", re.DOTALL)


def before_the_loop(text: str) -> str | None:
    """What was said up to its second repeat, if `text` ends in a loop."""
    said = text.rstrip()
    blank = text[len(said) :]
    if blank.count("\n") >= MOST_BLANK_LINES or len(blank) >= MOST_SPACES:
        return said
    letters = "".join(said.split())  # A loop's line breaks often vary.
    places: list[int] = []
    for length in range(1, min(LONGEST_UNIT, len(letters) // 4) + 1):
        unit = letters[-length:]
        if not letters.endswith(unit * 4):
            continue
        places = places or [letter.start() for letter in re.finditer(r"\S", said)]
        start = _start_of_repeats(letters, length)
        opening = said[: places[start + 2 * length - 1] + 1]
        repeats, characters = _needed(unit, opening, places[start])
        if len(letters) - start >= max(characters, repeats * length):
            return _without_a_begun_box(opening, places[start])
    return None


def has_an_outcome(text: str) -> bool:
    """A whole call, or a whole answer."""
    return bool(_CALL.search(text)) or has_a_whole_answer(text)


def has_a_whole_answer(text: str) -> bool:
    return _has_a_marked_answer(text) or states_a_brief_answer(text) or closes_an_object(text)


def _has_a_marked_answer(text: str) -> bool:
    """An empty box is only an echo of the prompt."""
    start, end = last_boxed_span(text) or (0, 0)
    return bool(text[start:end].strip() or TAGGED.search(text))


def _start_of_repeats(letters: str, length: int) -> int:
    start = len(letters) - length
    while start and letters[start - 1] == letters[start - 1 + length]:
        start -= 1
    return start


def _needed(unit: str, opening: str, loop_start: int) -> tuple[int, int]:
    """What may be copied from the image gets far more room than the model's own talk."""
    is_in_a_box = BOXED.search(opening) and not last_boxed_span(opening)
    is_answering = is_in_a_box or _OPEN_TAG.search(opening)
    is_copying = (is_answering and "\\boxed" not in unit * 2) or opening.count("```") % 2
    is_data = _CELLS.search(opening, loop_start) or sum(map(str.isalpha, unit)) < 0.6 * len(unit)
    lately = opening[max(0, loop_start - JUST_BEFORE) :]
    is_over = "\\boxed" in unit * 2 or _CALL.search(lately) or _has_a_marked_answer(lately)
    if is_copying or (is_data and not is_over):
        return DATA
    return LONG_PROSE if len(unit) >= LONG_UNIT else PROSE


def _without_a_begun_box(text: str, loop_start: int) -> str:
    """The loop's open or empty boxes would hide an answer before them."""
    for box in reversed(list(BOXED.finditer(text))[1:]):
        if box.start() < loop_start or _has_a_marked_answer(text[box.start() :]):
            break
        text = text[: box.start()]
    return text
