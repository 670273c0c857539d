"""Which of the places that spell a value is the field's own, and whether it bears the field out.

Each printed word serves one field. A tick must be earned, so what is open stays None.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from ..answers.base import grouped
from ..answers.likeness import words_of
from ..answers.nested import Field, column_name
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


class Claims:
    """The words that fields have taken. They go by place, since two crops may read one word."""

    def __init__(self) -> None:
        self._boxes: defaultdict[tuple[int, int], list[Box]] = defaultdict(list)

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


@dataclass
class Cell:
    """A field, and the places that spell its value."""

    field: Field
    matches: list[Match]
    """The likeliest first."""
    is_labelled: Callable[[Match], bool]
    """Its name, or a close zoom for it, points at that place."""
    place: Match | None = None
    verified: bool | None = None
    line: Match | None = None
    """Of a table's cell: where its row is printed."""
    rivals: Sequence[Match] = ()
    """The places that spell another answer that it might have."""

    @property
    def value(self) -> Any:
        return self.field.winner.value

    @property
    def column(self) -> str:
        return column_name(self.field.name)

    @property
    def has_digits(self) -> bool:
        return any(map(str.isdigit, str(self.value)))


def judge(cells: list[Cell]) -> None:
    """Set each cell's `place` and `verified`. One that is printed nowhere is left to the caller."""
    claims, in_rows = Claims(), [cell for cell in cells if _row_of(cell) is not None]
    rows = [list(own) for _, own in groupby(in_rows, key=_row_of)]
    last, split_rows = None, []
    for row in rows:
        line, is_split = _place_on_one_line(row, claims, last)
        last = line or last
        split_rows += [row] * is_split
    lines = [row[0].line for row in rows if row[0].line]
    for cell in in_rows:
        if cell.place is None:
            _place_off_the_line(cell, claims, lines)
    for row in [*filter(_has_a_stray_cell, split_rows), *_lone_cells_out_of_order(rows)]:
        for cell in row:  # Nothing tells which of the lines is this row's.
            cell.verified = None if cell.verified else cell.verified
    alone = [cell for cell in cells if _row_of(cell) is None]
    for cell in sorted(alone, key=lambda cell: len(str(cell.value))):
        free = [match for match in cell.matches if not claims.has(match)]
        likely = [match for match in free if not is_common(cell.value) or cell.is_labelled(match)]
        _take(cell, likely, claims)
    places = grouped((cell.column, cell.place) for cell in in_rows if cell.place)
    columns = {name: _column_of(own) for name, own in places.items()}
    for cell in cells:
        if cell.verified and not _is_earned(cell, claims, columns.get(cell.column)):
            cell.verified = None


def is_common(value: Any) -> bool:
    """A 1, a 20 or an A is on every page, so finding one somewhere shows nothing."""
    letters = re.sub(r"\W|(?<=\.)0+$", "", str(value))
    return len(letters) <= (2 if letters.isdigit() else 1) and letters.isascii() and letters != ""


def _row_of(cell: Cell) -> object:
    path = cell.field.path
    rows = [at for at, step in enumerate(path) if isinstance(step, int)]
    return path[: rows[-1] + 1] if rows else None


def _take(cell: Cell, matches: list[Match], claims: Claims, is_sure: bool = True) -> None:
    if matches:
        cell.place = min(
            matches, key=lambda match: (not match.found.is_sure, match.found.cuts_off != ())
        )
        cell.verified = (is_sure and cell.place.found.is_sure) or None
        claims.take(cell.place)


def _has_a_stray_cell(row: list[Cell]) -> bool:
    return any(cell.matches and not cell.place for cell in row)


def _lone_cells_out_of_order(rows: list[list[Cell]]) -> Iterator[list[Cell]]:
    """Only its neighbours tell where a row with one printed cell belongs."""
    placed = [(row, (line.image, line.upright[1])) for row in rows if (line := row[0].line)]
    for (above, top), (below, bottom) in pairwise(placed):
        if bottom < top and above[0].field.path[0] == below[0].field.path[0]:
            yield from (row for row in (above, below) if sum(bool(c.place) for c in row) == 1)


def _place_on_one_line(
    row: list[Cell], claims: Claims, after: Match | None
) -> tuple[Match | None, bool]:
    free = [(cell.value, [m for m in cell.matches if not claims.has(m)]) for cell in row]
    line, is_split = _row_line(free, after)
    # A long text goes first, so that a number inside it is not taken for a cell of its own.
    for cell in sorted(row, key=lambda cell: -len(str(cell.value))) if line else []:
        cell.line = line
        on_it = [m for m in cell.matches if line and not line.lines_from(m) and not claims.has(m)]
        _take(cell, on_it, claims)
    return line, is_split


def _row_line(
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


def _place_off_the_line(cell: Cell, claims: Claims, lines: list[Match]) -> None:
    """A row may wrap, but a value that stands on another row's line is that row's."""
    if cell.line is None:  # Its row is given more often than it is printed.
        is_repeated = (
            cell.matches and not is_common(cell.value) and all(map(claims.has, cell.matches))
        )
        cell.verified = False if is_repeated else None
        return
    near = [m for m in cell.matches if cell.line.lines_from(m) <= LINES_IN_A_ROW]
    wrapped = [m for m in near if not claims.has(m) and all(map(m.lines_from, lines))]
    if wrapped:
        own = [m for m in wrapped if _line_above(m, lines) in (cell.line, None)]
        is_words = isinstance(cell.value, str) and any(map(str.isalpha, cell.value))
        is_sure = is_words and bool(own) and not is_common(cell.value)
        _take(cell, own or wrapped, claims, is_sure)
    elif any(map(cell.line.shares_a_column, cell.matches)):
        cell.verified = None  # The page may have a column for each of our rows.
    elif cell.matches and not is_common(cell.value):
        spare = (word.text for word in cell.line.words_on_its_line() if not claims.has(word))
        says_another = any(any(map(str.isdigit, text)) == cell.has_digits for text in spare)
        cell.verified = False if says_another else None


def _line_above(match: Match, lines: list[Match]) -> Match | None:
    above = (
        line for line in lines if line.image == match.image and line.upright[1] <= match.upright[1]
    )
    return max(above, key=lambda line: line.upright[1], default=None)


def _column_of(cells: list[Match]) -> Match | None:
    """A cell above or below which most of the others stand."""
    for cell in cells[:8] if len(cells) >= LEAST_ROWS_OF_A_COLUMN else []:
        if 2 * sum(map(cell.shares_a_column, cells)) > len(cells):
            return cell
    return None


def _is_earned(cell: Cell, claims: Claims, column: Match | None) -> bool:
    """These words would not be there just the same if another answer were right."""
    assert cell.place is not None
    rivals = [
        m for m in cell.rivals if not claims.has(m) and not (cell.line and cell.line.lines_from(m))
    ]
    if rivals or not claims.is_whole(cell.place):
        return False
    if column and (is_common(cell.value) or not isinstance(cell.value, str)):
        return column.shares_a_column(cell.place)
    if not is_common(cell.value):
        return True
    spare = (word.text for word in cell.place.words_on_its_line() if not claims.has(word))
    return not any(text.isdigit() and is_common(text) for text in spare)


def names(match: Match, name: str) -> bool:
    """Whether a word of the field's name stands on the match's line."""
    printed = words_of(" ".join(word.text for word in match.words_on_its_line()))
    return not set(words_of(name)).isdisjoint(printed)
