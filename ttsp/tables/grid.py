"""A spreadsheet's lines as named cells."""

from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

from ..errors import InputError
from .cells import text_of
from .layout import Row, Sheet

UNNAMED = "\0"
"""It begins the name that we give to a column without a heading."""
NO_HEADINGS = "it has no column `file`"


def has_headings(line: Sequence[object]) -> bool:
    return any(text_of(cell).strip() == "file" for cell in line)


def sheet_of(grid: Iterable[Sequence[object]], not_ours: Collection[str] = ()) -> Sheet:
    """Empty lines between rows stay, since a formula counts on where its rows are.

    A column whose heading is in `not_ours` is a person's, though TTSP uses that name elsewhere.
    """
    lines = [list(line) for line in grid]
    first = next(at for at, line in enumerate(lines) if has_headings(line))
    last = max(at for at, line in enumerate(lines) if any(map(text_of, line)))
    heading, *body = lines[first : last + 1]
    names = [text_of(column[0]).strip() for column in zip_longest(heading, *body)]
    columns = [
        name if name and name not in not_ours else f"{UNNAMED}{at}" for at, name in enumerate(names)
    ]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"two columns are called `{twice[0]}`")
    rows = [Row(dict(zip_longest(columns, line))) for line in body]
    return Sheet(columns, rows, above=lines[:first])


def heading_of(column: str) -> str:
    return "" if column.startswith(UNNAMED) else column
