"""Whether the page bears out each field. A tick must be earned, so what is open stays None."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from ..answers.likeness import words_of
from ..answers.nested import Field, column_name
from .matching import LINES_IN_A_ROW, Claims, Match, column_of, is_common, row_line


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
    columns = _columns(in_rows)
    for cell in cells:
        if cell.verified and not _is_earned(
            cell, claims, columns.get(column_name(cell.field.name))
        ):
            cell.verified = None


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
    line, is_split = row_line(free, after)
    # A long text goes first, so that a number inside it is not taken for a cell of its own.
    for cell in sorted(row, key=lambda cell: -len(str(cell.value))) if line else []:
        cell.line = line
        on_it = [m for m in cell.matches if line and not line.lines_from(m) and not claims.has(m)]
        _take(cell, on_it, claims)
    return line, is_split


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
        _take(
            cell,
            own or wrapped,
            claims,
            is_sure=is_words and bool(own) and not is_common(cell.value),
        )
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


def _columns(cells: list[Cell]) -> dict[str, Match | None]:
    places: dict[str, list[Match]] = {}
    for cell in cells:
        if cell.place:
            places.setdefault(column_name(cell.field.name), []).append(cell.place)
    return {name: column_of(own) for name, own in places.items()}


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
