"""Which of the places that spell a value is the field's own. Each printed word serves one field."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..boxes import contains_centre
from ..media.documents.printed import Found, Printed
from ..records import Box

LINES_IN_A_ROW = 8
LEAST_ROWS_OF_A_COLUMN = 3


class Match(NamedTuple):
    image: int
    page: Printed
    found: Found

    @property
    def upright(self) -> Box:
        return self.page.upright(self.found.box)

    def lines_from(self, other: "Match") -> float:
        """0 on the same line."""
        if self.image != other.image:
            return math.inf
        ours, theirs = self.upright, other.upright
        height = max(1, min(ours[3] - ours[1], theirs[3] - theirs[1]))
        return max(0, max(ours[1], theirs[1]) - min(ours[3], theirs[3]) + height / 2) / height

    def shares_a_column(self, other: "Match") -> bool:
        ours, theirs = self.upright, other.upright
        slack = (ours[3] - ours[1]) / 2
        return ours[0] - slack <= theirs[2] and theirs[0] <= ours[2] + slack

    def words_on_its_line(self) -> list["Match"]:
        boxes = enumerate(word.box for word in self.page.words)
        words = (self._replace(found=Found(box, range(at, at + 1), True)) for at, box in boxes)
        return [word for word in words if not self.lines_from(word)]

    @property
    def text(self) -> str:
        return " ".join(self.page.words[at].text for at in self.found.words)


@dataclass
class Claims:
    """The words that fields have taken. They go by place, since two crops may read one word."""

    _boxes: defaultdict[tuple[int, int], list[Box]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def take(self, match: Match) -> None:
        for at in match.found.words:
            box = match.page.words[at].box
            for band in range(box[1] // 64, box[3] // 64 + 1):
                self._boxes[match.image, band].append(box)

    def has(self, match: Match, words: Sequence[int] | None = None) -> bool:
        boxes = (match.page.words[at].box for at in words or match.found.words)
        return any(
            contains_centre(taken, box)
            for box in boxes
            for taken in self._boxes[match.image, (box[1] + box[3]) // 128]
        )

    def is_whole(self, match: Match) -> bool:
        """A part of a phrase may have been cut short, unless other fields take the rest."""
        return all(self.has(match, [word]) for word in match.found.cuts_off)


def is_common(value: Any) -> bool:
    """A 1, a 20 or an A is on every page, so finding one somewhere shows nothing."""
    letters = re.sub(r"\W|(?<=\.)0+$", "", str(value))
    return len(letters) <= (2 if letters.isdigit() else 1) and letters.isascii() and letters != ""


def row_line(
    cells: list[tuple[Any, list[Match]]], after: Match | None
) -> tuple[Match | None, bool]:
    """A match on the line that holds most of a row's cells, and whether the row is split.

    It is split if another line holds as many other cells.
    Of equal lines it is the first one `after` the row before.
    """
    telling = [(value, matches) for value, matches in cells if matches and not is_common(value)]
    rarest = sorted(telling, key=lambda cell: len(cell[1]))[:3]

    def held_by(line: Match) -> frozenset[int]:
        on_it = (any(not line.lines_from(match) for match in matches) for _, matches in cells)
        return frozenset(number for number, is_on_it in enumerate(on_it) if is_on_it)

    def order(line: Match) -> tuple[bool, int, int]:
        place = line.image, line.upright[1]
        return after is not None and place <= (after.image, after.upright[1]), *place

    lines = {
        (m.image, *m.found.box): (m, held_by(m))
        for _, own in rarest
        for m in sorted(own, key=order)[:8]
    }
    if not lines:
        return None, False
    best, held = min(lines.values(), key=lambda line: (-len(line[1]), order(line[0])))
    return best, any(len(other) == len(held) and other != held for _, other in lines.values())


def column_of(cells: list[Match]) -> Match | None:
    """A cell above or below which most of the others stand."""
    for cell in cells[:8] if len(cells) >= LEAST_ROWS_OF_A_COLUMN else []:
        if 2 * sum(map(cell.shares_a_column, cells)) > len(cells):
            return cell
    return None
