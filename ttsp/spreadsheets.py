"""CSV as spreadsheets save it, and CSV that they show as it is."""

import csv
import re
from collections.abc import Callable, Iterable

DELIMITERS = ",\t;|"
LONGEST_HEADER = 100_000
BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel reads UTF-8 as a code page."""


def inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
    return f"'{value}" if is_formula and not re.fullmatch(r"[+-][\d.,]+", str(value)) else value


def find_header(
    lines: Iterable[str], is_header: Callable[[list[str]], object]
) -> tuple[int, str, list[str]] | None:
    """The first line of a CSV file that is its header, past any title.

    Returns the line's number from 1, the delimiter under which it is one, and its cells.
    """
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS if len(line) < LONGEST_HEADER else "":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if is_header(cells):
                return number, delimiter, cells
    return None
