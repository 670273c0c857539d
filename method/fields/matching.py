"""Which of the places that spell a value is the field's own."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..boxes import contains_centre
from ..evidence import Place
from ..records import Box

LINES_IN_A_ROW = 4
LEAST_ROWS_OF_A_COLUMN = 3


class Match(NamedTuple):
    image: int
    box: Box


@dataclass(frozen=True)
class Clues:
    """What is known of where a field is."""

    own: Sequence[Place] = ()
    """The zooms that were labelled with its name."""
    looked: Sequence[Place] = ()
    """Those, and then the other zooms."""
    row: Match | None = None
    column: Match | None = None
    taken: Sequence[Match] = ()
    """By the other cells of its row."""

    def best(self, value: object, matches: list[Match]) -> Match | None:
        if _is_common(value):
            matches = list(filter(self._is_likely, matches))
        return min(matches, key=self._rank, default=None)

    def _is_likely(self, match: Match) -> bool:
        if self.column and not _share_a_column(self.column, match):
            return False
        if self.row:
            return self._lines_from_row(match) <= LINES_IN_A_ROW
        places = self.own or self.looked
        return not places or any(_is_in(match, place) for place in places)

    def _rank(self, match: Match) -> tuple[float, ...]:
        zooms = (number for number, place in enumerate(self.looked) if _is_in(match, place))
        return (
            round(self._lines_from_row(match), 1),
            self.column is not None and not _share_a_column(self.column, match),
            match in self.taken,
            next(zooms, len(self.looked)),
            math.dist(match.box, self.own[0].box) if self.own else 0,
        )

    def _lines_from_row(self, match: Match) -> float:
        if self.row is None:
            return 0
        if self.row.image != match.image:
            return math.inf
        middle, height = (match.box[1] + match.box[3]) / 2, max(1, match.box[3] - match.box[1])
        return max(0, self.row.box[1] - middle, middle - self.row.box[3]) / height


def column_of(cells: list[Match]) -> Match | None:
    """A cell above or below which most of the others stand."""
    for cell in cells if len(cells) >= LEAST_ROWS_OF_A_COLUMN else []:
        if 2 * sum(_share_a_column(cell, other) for other in cells) > len(cells):
            return cell
    return None


def _is_common(value: object) -> bool:
    """A 1 or a 20 is on every page, so finding one somewhere shows nothing."""
    return len(re.sub(r"\W|(?<=\.)0+$", "", str(value))) <= 2


def _share_a_column(one: Match, other: Match) -> bool:
    slack = (one.box[3] - one.box[1]) / 2
    return one.box[0] - slack <= other.box[2] and other.box[0] <= one.box[2] + slack


def _is_in(match: Match, place: Place) -> bool:
    return match.image == place.image and contains_centre(place.box, match.box)
