"""A spreadsheet's lines as named cells."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from ...method.errors import InputError
from .cells import text_of
from .layout import Row, Sheet

UNNAMED = "\0"
"""It begins the name that we give to a column without a heading."""


def sheet_of(grid: Iterable[Sequence[object]]) -> Sheet:
    """Empty lines between rows stay, since a formula counts on where its rows are."""
    lines = list(grid)
    filled = [at for at, line in enumerate(lines) if any(map(text_of, line))]
    if not filled:
        return Sheet([], [])
    heading, *body = lines[filled[0] : filled[-1] + 1]
    columns = [
        text_of(column[0]).strip() or f"{UNNAMED}{at}"
        for at, column in enumerate(zip_longest(heading, *body))
    ]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"two columns are called `{twice[0]}`")
    return Sheet(columns, [Row(dict(zip_longest(columns, line))) for line in body])


def heading_of(column: str) -> str:
    return "" if column.startswith(UNNAMED) else column
