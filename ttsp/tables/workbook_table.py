"""The table as a workbook. A saved one is updated in place, so its other sheets stay."""

import re
import warnings
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from openpyxl import Workbook, load_workbook
from openpyxl.cell import MergedCell
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.formula import ArrayFormula

from ..answers.dates import iso_date
from ..errors import InputError
from .cells import EXACT_DIGITS, LONGEST_CELL, UNWRITABLE, Author, Verbatim, plain, text_of
from .doubts import describe_cell
from .edits import Judge, Pairs
from .grid import NO_HEADINGS, has_headings, heading_of, sheet_of
from .layout import Row, Sheet, TableLayout, WouldLose
from .memory import Memory
from .merging import SOURCE_CHANGED
from .workbook_archive import check_for_losses, parts_of, restore_notes, stored_numbers, write_parts
from .workbook_ranges import make_room
from .workbook_results import saved_with_results

VALUES, CHECKS = "Values", "TTSP checks"
NOTE = "TTSP: "
DOUBTFUL, CORRECTED = "FFFFE699", "FFDDEBF7"
WIDEST_COLUMN, FROZEN = 44, "B2"
OUR_FORMATS = ("General", "@", "0", "0.0", "0.00", "yyyy-mm-dd")
NO_RESULTS = "Formulas over the changed rows have no result until a spreadsheet opens the file."
# With three decimals it may be thousands, and with a leading zero or many digits it is a code.
_PLAIN_NUMBER = re.compile(
    r"-?(?:0|[1-9]\d{0,10}|[1-9]\d{0,2}(?:,\d{3})+(?=\.))(?:\.(\d\d?))?", re.A
)


def read(path: Path, layout: TableLayout, memory: Memory) -> Sheet:
    book = _opened(path)
    sheet = _sheet_in(values := _values_in(book), layout)
    if "notes" not in memory:  # Before version 5, they follow from the last reading alone.
        rows = (row for record in memory["records"] for row in layout.rows_of(record))
        notes = (line for row in rows for name in row.cells for line in _note_of(row, name))
        memory["notes"] = [*notes, NOTE + SOURCE_CHANGED]
    ours = set(memory["notes"])
    for row, cells in zip(sheet.rows, values.iter_rows(min_row=sheet.first_row), strict=False):
        row.has_a_note = any(set(_note_on(cell)) - ours for cell in cells)
    heading, *lines = book[CHECKS].values if CHECKS in book else [()]
    sheet.checks = [dict(zip(heading, line, strict=True)) for line in lines]
    sheet.book = book
    return sheet


def _sheet_in(page: Any, layout: TableLayout) -> Sheet:
    on_the_checks = set(layout.columns) - {*layout.keys, *layout.values, "needs_review"}
    return sheet_of(([_found_in(cell) for cell in row] for row in page.iter_rows()), on_the_checks)


def judge_for(sheet: Sheet, rows: Pairs) -> Judge:
    def judge(written: object, saved: object, column: str) -> Author:
        forms = (written, _as_stored(written, column)[0])
        is_same = _exact_text(saved, column) in (_exact_text(form, column) for form in forms)
        return "nobody" if is_same else "person"

    return judge


def _exact_text(cell: object, column: str) -> str:
    return f"{cell:.{EXACT_DIGITS}g}" if isinstance(cell, float) else plain(text_of(cell, column))


def _opened(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # We say ourselves what would be lost.
            book = load_workbook(path, rich_text=True)
    except (BadZipFile, KeyError, ValueError, SyntaxError):
        raise InputError("it cannot be opened as a workbook") from None
    for page in book.worksheets:
        _restore_numbers_that_are_no_dates(page, path)
    return book


def _restore_numbers_that_are_no_dates(page: Any, path: Path) -> None:
    """openpyxl reads 20240305 in a date cell as an error."""
    spoilt = [cell for row in page.iter_rows() for cell in row if cell.value == "#VALUE!"]
    numbers = stored_numbers(parts_of(path), page.title) if spoilt else {}
    for cell in spoilt:
        cell.value = numbers.get(cell.coordinate, cell.value)


def _values_in(book: Any) -> Any:
    """A sheet of the person's own may have such a column too, so ours is tried first."""
    for page in sorted(book.worksheets, key=lambda page: page.title != VALUES):
        if page.title != CHECKS and any(map(has_headings, page.values)):
            return page
    raise InputError(NO_HEADINGS)


def _found_in(cell: Any) -> object:
    if cell.data_type != "f":
        return str(cell.value) if isinstance(cell.value, list) else cell.value  # Rich text.
    formula = cell.value.text if isinstance(cell.value, ArrayFormula) else cell.value
    # LibreOffice saves a truth value as a formula.
    return {"=TRUE()": True, "=FALSE()": False}.get(formula, Verbatim(formula))


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout, memory: Memory) -> None:
    if book := sheet.book:
        values = _values_in(book)
        make_room(values, sheet, _sheet_in(values, layout))
        _drop_repeated_selections(values)
    else:
        book = Workbook()
        values = book.active
        values.title, values.freeze_panes = VALUES, FROZEN
    _fill(values, sheet)
    memory["notes"] = _mark_all(values, sheet, memory.get("notes", []))
    details = [name for name in layout.columns if name not in layout.values]
    rows = [row for row in sheet.rows if row.record or row.flags]
    _fill(_empty_checks(book), Sheet(details, rows))
    parts, lacks_results = saved_with_results(book, path)
    if sheet.book:
        original = parts_of(path)
        check_for_losses(original, parts)
        restore_notes(original, parts)
    write_parts(parts, draft)
    if lacks_results:
        sheet.notices.append(NO_RESULTS)


def _empty_checks(book: Any) -> Any:
    """The sheet keeps its place and its view. Its cells are written anew, so it is protected."""
    if CHECKS not in book:
        book.create_sheet(CHECKS).freeze_panes = FROZEN
    checks = book[CHECKS]
    checks.delete_rows(1, checks.max_row)
    checks.protection.sheet = True
    return checks


def _drop_repeated_selections(page: Any) -> None:
    """Format 5 added some at each update, and a view may have only one for each pane."""
    for view in page.views.sheetView:
        view.selection = list({one.pane: one for one in view.selection}.values())


def _fill(page: Any, sheet: Sheet) -> None:
    judge = judge_for(sheet, [])
    for at, name in enumerate(sheet.columns, 1):
        heading = page.cell(sheet.first_row - 1, at)
        if heading.value is None and heading_of(name):
            _put(heading, name, name)
            heading.font = Font(name="Calibri", bold=True)
            longest = max(
                len(text_of(row.cells.get(name), name)) for row in [Row({name: name}), *sheet.rows]
            )
            if not _has_own_format(page, at):
                width = min(longest + 3, WIDEST_COLUMN)
                page.column_dimensions[get_column_letter(at)].width = width
        for number, row in enumerate(sheet.rows, sheet.first_row):
            cell, value = page.cell(number, at), row.cells.get(name)
            found = _found_in(cell)
            if text_of(found) == text_of(value, name) or judge(value, found, name) == "nobody":
                continue
            if isinstance(cell, MergedCell):
                raise WouldLose(f"the merging of the cells around {cell.coordinate}")
            _put(cell, value, name)
            if len(text_of(value, name)) > LONGEST_CELL:
                sheet.notices.append(
                    f"{cell.coordinate} is cut to the {LONGEST_CELL:,} characters that a cell can "
                    "hold. A .csv or .jsonl table has the whole value."
                )


def _has_own_format(page: Any, column: int) -> bool:
    """One entry may hold a whole run of columns, and no two entries may overlap."""
    runs = page.column_dimensions.values()
    return any((run.min or 0) <= column <= (run.max or 0) for run in runs)


def _put(cell: Any, value: object, column: str) -> None:
    cell.value, number_format = _as_stored(value, column)
    if number_format == "@":
        cell.data_type = "s"  # Or text that begins with = would be a formula.
    if number_format and cell.number_format in OUR_FORMATS:
        cell.number_format = number_format


def _as_stored(value: object, column: str) -> tuple[object, str | None]:
    """The value with the type that a spreadsheet computes with, and its number format."""
    text = UNWRITABLE.sub("", text_of(value, column))
    is_a_long_code = isinstance(value, int) and len(text) > EXACT_DIGITS
    if not text:
        return None, None
    if isinstance(value, int | float) and not is_a_long_code:
        return value, "General"
    if isinstance(value, Verbatim | date | time | timedelta):
        return value, None
    if number := _PLAIN_NUMBER.fullmatch(text):
        return float(text.replace(",", "")), f"0.{'0' * len(number[1])}" if number[1] else "0"
    if day := _day_in(text):
        return day, "yyyy-mm-dd"
    return text, "@"


def _day_in(text: str) -> date | None:
    try:
        day = date.fromisoformat(iso_date(text) or "")
    except ValueError:
        return None
    return day if day.year > 1900 else None  # Excel has no earlier dates.


def _mark_all(page: Any, sheet: Sheet, earlier: list[str]) -> list[str]:
    """Colour and annotate the cells. Returns the lines of the notes, as `earlier` has the last."""
    ours, were_ours = set[str](), set(earlier)
    for number, row in enumerate(sheet.rows, sheet.first_row):
        for at, column in enumerate(sheet.columns, 1):
            if isinstance(cell := page.cell(number, at), MergedCell):
                continue
            ours.update(note := _note_of(row, column))
            theirs = [line for line in _note_on(cell) if line not in were_ours and line not in note]
            if (lines := note + theirs) != _note_on(cell):
                cell.comment = Comment("\n".join(lines), "TTSP", 120, 360) if lines else None
            is_corrected = row.record is not None and column in row.cells["corrected"]
            colour = DOUBTFUL if note else CORRECTED if is_corrected else None
            is_ours = cell.fill.fill_type and cell.fill.fgColor.rgb in (DOUBTFUL, CORRECTED)
            if is_ours or (colour and not cell.fill.fill_type):  # A person's colour stays.
                cell.fill = PatternFill("solid", fgColor=colour) if colour else PatternFill()
    return sorted(ours)


def _note_of(row: Row, column: str) -> list[str]:
    note = UNWRITABLE.sub("", describe_cell(row, column))
    return (NOTE + note).splitlines() if note else []


def _note_on(cell: Any) -> list[str]:
    return list(cell.comment.text.splitlines()) if cell.comment else []
