"""A page's words as one text, in which a tab divides cells and a line break divides lines."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from ...answers.equivalence import DASHES, with_ascii_digits
from ...records import Box

WIDEST_SPACE = 0.8
"""As a share of a line's height. A wider gap divides two cells."""
# What stands beside one of several options.
_TICK_BOX = re.compile(r"[☐☑☒□■✓✔✗✘○●◯◉] | [(\[] [ xX]? [)\]]", re.VERBOSE)
LINES_TO_A_TICK_BOX = 3
"""How far beside an option its box may stand, in heights of a line."""
_FRACTION = re.compile("[¼-¾⅐-⅞]")
_POWER = re.compile(r"(?<=\d)[⁰¹²³⁴-⁹⁻]+")


class Word(NamedTuple):
    text: str
    box: Box
    is_clear: bool = True
    """OCR may be unsure of a word."""


class Lines:
    """Words in reading order, and which of them stands at each place of their text."""

    def __init__(self, words: Sequence[Word]) -> None:
        self.words = words
        texts = [folded_text(word.text) for word in words]
        tall = sum(_is_tall(word.box) - 0.5 for word in words if len(word.text) > 3)
        self._is_sideways = tall > 0
        gaps = [self._gap(one.box, other.box) for one, other in pairwise(words)]
        self.text = "".join(text + gap for text, gap in zip(texts, [*gaps, "\n"], strict=False))
        self._starts = [0, *accumulate(len(text) + 1 for text in texts)]

    def upright(self, box: Box) -> Box:
        """With x along the lines, also where they run up or down the page."""
        return [box[1], box[0], box[3], box[2]] if self._is_sideways else box

    def _gap(self, one: Box, other: Box) -> str:
        one, other = self.upright(one), self.upright(other)
        height = min(one[3] - one[1], other[3] - other[1])
        if min(one[3], other[3]) - max(one[1], other[1]) < height / 2:
            return "\n"
        return (
            " " if max(one[0], other[0]) - min(one[2], other[2]) <= WIDEST_SPACE * height else "\t"
        )

    @cached_property
    def _tick_boxes(self) -> list[Box]:
        signs = _TICK_BOX.finditer(self.text)
        return [self.upright(self.words[self.word_at(sign.start())].box) for sign in signs]

    def is_an_option(self, box: Box) -> bool:
        """Its words are printed whether it is ticked or not."""
        left, top, right, bottom = self.upright(box)
        reach = LINES_TO_A_TICK_BOX * (bottom - top)
        return any(
            top < (other[1] + other[3]) / 2 < bottom
            and left - reach < other[2]
            and other[0] < right + reach
            for other in self._tick_boxes
        )

    def word_at(self, position: int) -> int:
        return bisect_right(self._starts, position) - 1


def folded_text(text: str) -> str:
    """Folding alone would make 12½ into 121/2, and 10³ into 103."""
    text = _POWER.sub(r"^\g<0>", _FRACTION.sub(r" \g<0>", text))
    text = unicodedata.normalize("NFKC", text).replace("\u2044", "/")
    return with_ascii_digits(text).translate(DASHES)


def _is_tall(box: Box) -> bool:
    return box[3] - box[1] > box[2] - box[0]
