"""The table as a workbook. A saved one is updated in place, so its other sheets stay."""

import re
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from openpyxl import Workbook, load_workbook
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.formula import ArrayFormula

from ..answers.dates import iso_date
from ..errors import InputError
from .cells import UNWRITABLE, Verbatim, text_of
from .doubts import describe_cell
from .grid import NO_HEADINGS, has_headings, heading_of, sheet_of
from .layout import Row, Sheet, TableLayout

VALUES, CHECKS = "Values", "TTSP checks"
LEAVES_GAPS = True
"""Rows never move up, since formulas on any sheet refer to them by number."""
NOTE = "TTSP: "
DOUBTFUL, CORRECTED = "FFFFE699", "FFDDEBF7"
WIDEST_COLUMN = 44
# With three decimals it may be thousands, and with a leading zero or many digits it is a code.
_PLAIN_NUMBER = re.compile(
    r"-?(?:0|[1-9]\d{0,10}|[1-9]\d{0,2}(?:,\d{3})+(?=\.))(?:\.(\d\d?))?", re.A
)


def read(path: Path, layout: TableLayout, known_words: set[str]) -> Sheet:
    lines = _values_in(_opened(path)).iter_rows()
    return sheet_of([_found_in(cell) for cell in line] for line in lines)


def _opened(path: Path) -> Any:
    try:
        return load_workbook(path)
    except (BadZipFile, KeyError, ValueError, SyntaxError):
        raise InputError("it cannot be opened as a workbook") from None


def _values_in(book: Any) -> Any:
    """A sheet of the person's own may have such a column too, so ours is tried first."""
    for page in sorted(book.worksheets, key=lambda page: page.title != VALUES):
        if page.title != CHECKS and any(map(has_headings, page.values)):
            return page
    raise InputError(NO_HEADINGS)


def _found_in(cell: Any) -> object:
    if cell.data_type != "f":
        return cell.value
    formula = cell.value.text if isinstance(cell.value, ArrayFormula) else cell.value
    # LibreOffice saves a truth value as a formula.
    return {"=TRUE()": True, "=FALSE()": False}.get(formula, Verbatim(formula))


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout) -> None:
    if path.exists() and path.stat().st_size:
        book = _opened(path)
        values = _values_in(book)
        values.delete_rows(sheet.first_row + len(sheet.rows), values.max_row)
    else:
        book = Workbook()
        values = book.active
        values.title = VALUES
    _fill(values, sheet)
    for number, row in enumerate(sheet.rows, sheet.first_row):
        for at, name in enumerate(sheet.columns, 1):
            _mark(values.cell(number, at), row, name)
    if CHECKS in book:
        del book[CHECKS]
    checks = book.create_sheet(CHECKS, 1)
    details = [name for name in layout.columns if name not in layout.values]
    _fill(checks, Sheet(details, [row for row in sheet.rows if row.record]))
    checks.protection.sheet = True  # It is written anew each time, so nobody should type in it.
    book.save(draft)


def _fill(page: Any, sheet: Sheet) -> None:
    for at, name in enumerate(sheet.columns, 1):
        heading = page.cell(sheet.first_row - 1, at)
        if heading.value is None and heading_of(name):
            _put(heading, name, name)
            heading.font = Font(name="Calibri", bold=True)
            longest = max(
                len(text_of(row.cells.get(name), name)) for row in [Row({name: name}), *sheet.rows]
            )
            page.column_dimensions[get_column_letter(at)].width = min(longest + 3, WIDEST_COLUMN)
        for number, row in enumerate(sheet.rows, sheet.first_row):
            cell, value = page.cell(number, at), row.cells.get(name)
            if text_of(_found_in(cell)) != text_of(value, name):
                _put(cell, value, name)
    page.freeze_panes = page.freeze_panes or f"B{sheet.first_row}"


def _put(cell: Any, value: Any, column: str) -> None:
    text = UNWRITABLE.sub("", text_of(value, column))
    is_a_long_code = isinstance(value, int) and len(text) > 15
    if not text:
        cell.value = None
    elif isinstance(value, Verbatim | int | float | date | time | timedelta) and not is_a_long_code:
        cell.value = value
    elif number := _PLAIN_NUMBER.fullmatch(text):
        cell.value = float(text.replace(",", ""))
        cell.number_format = f"0.{'0' * len(number[1])}" if number[1] else "0"
    elif day := _day_in(text):
        cell.value, cell.number_format = day, "yyyy-mm-dd"
    else:
        cell.value, cell.number_format = text, "@"
        cell.data_type = "s"  # Or text that begins with = would be a formula.


def _day_in(text: str) -> date | None:
    try:
        day = date.fromisoformat(iso_date(text) or "")
    except ValueError:
        return None
    return day if day.year > 1900 else None  # Excel has no earlier dates.


def _mark(cell: Any, row: Row, column: str) -> None:
    """A person's own colour or note is left as it is."""
    if row.record is None and row.cells:
        return
    note = describe_cell(row, column)
    if cell.comment is None or cell.comment.text.startswith(NOTE):
        cell.comment = Comment(NOTE + UNWRITABLE.sub("", note), "TTSP", 120, 360) if note else None
    is_corrected = row.record is not None and column in (row.cells["corrected"] or ())
    colour = DOUBTFUL if note else CORRECTED if is_corrected else None
    if cell.fill.fill_type is None or cell.fill.fgColor.rgb in (DOUBTFUL, CORRECTED):
        cell.fill = PatternFill("solid", fgColor=colour) if colour else PatternFill()


def first_columns(layout: TableLayout) -> list[str]:
    return [*layout.keys, *layout.values]
