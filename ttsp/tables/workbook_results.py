"""Keeping the results that a spreadsheet has stored with its formulas, which openpyxl drops.

A result that may be out of date is left out, since LibreOffice would show it as it is.
"""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from openpyxl import load_workbook
from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils.datetime import to_excel
from openpyxl.worksheet.cell_range import CellRange

from .workbook_archive import Parts, parts_of

Rows = dict[str, set[int]]
"""Numbers of rows, by the title of their sheet."""
# <c r="G2" s="1"><f>C2*2</f><v />, as openpyxl writes a formula.
_FORMULA = re.compile(
    r"""
    <c [ ] r="(?P<place>\w+)" (?P<style> [ ] s="\d+" )? >
    (?P<formula> <f [^<]* </f> ) (?: <v [ ]? /> | <v></v> )
    """,
    re.VERBOSE,
)
_COMPUTES_A_REFERENCE = re.compile(r"INDIRECT|OFFSET", re.I)


def saved_with_results(book: Any, original: Path) -> tuple[Parts, bool]:
    """The workbook's parts, and whether any formula is left without a result."""
    formulas = [cell for cell in _cells_of(book) if cell.data_type == "f"]
    if not formulas:
        return _saved(book), False
    with warnings.catch_warnings(action="ignore"):  # We say ourselves what would be lost.
        earlier = load_workbook(original, data_only=True)
    outdated = _outdated(formulas, _changed_rows(book, earlier))
    book.calculation.fullCalcOnLoad = True
    parts = _saved(book)
    for page in (page for page in book.worksheets if page.title in earlier):
        name = page.path.lstrip("/")
        parts[name] = _with_results(parts[name].decode(), earlier[page.title], outdated).encode()
    return parts, bool(outdated)


def _saved(book: Any) -> Parts:
    book.save(file := io.BytesIO())
    return parts_of(file)


def _cells_of(book: Any) -> Iterator[Any]:
    return (cell for page in book.worksheets for row in page.iter_rows() for cell in row)


def _changed_rows(book: Any, earlier: Any) -> Rows:
    changed: Rows = {page.title: set() for page in book.worksheets}
    for cell in _cells_of(book):
        title = cell.parent.title
        before = earlier[title].cell(cell.row, cell.column).value if title in earlier else None
        now = str(cell.value) if isinstance(cell.value, list) else cell.value  # Rich text.
        is_a_new_formula = cell.data_type == "f" and before is None
        if is_a_new_formula or (cell.data_type != "f" and before != now):
            changed[title].add(cell.row)
    return changed


def _outdated(formulas: list[Any], changed: Rows) -> set[tuple[str, str]]:
    """The formulas that may read a changed row, also by way of other formulas."""
    waiting, outdated = [(cell, _ranges_read_by(cell)) for cell in formulas], set()
    while True:
        still = []
        for cell, ranges in waiting:
            title = cell.parent.title
            if _may_read(ranges, title, changed):
                changed[title].add(cell.row)
                outdated.add((title, cell.coordinate))
            else:
                still.append((cell, ranges))
        if len(still) == len(waiting):
            return outdated
        waiting = still


def _ranges_read_by(cell: Any) -> list[CellRange] | None:
    """None if they are not plain addresses, as with a name or a Table's column."""
    if not isinstance(cell.value, str) or _COMPUTES_A_REFERENCE.search(cell.value):
        return None
    try:
        tokens = Tokenizer(cell.value).items
        return [CellRange(token.value) for token in tokens if token.subtype == Token.RANGE]
    except (TokenizerError, ValueError, TypeError):
        return None


def _may_read(ranges: list[CellRange] | None, own_sheet: str, changed: Rows) -> bool:
    if ranges is None:
        return any(changed.values())
    for area in ranges:
        rows = changed.get(area.title or own_sheet)
        if rows is None or not rows.isdisjoint(range(area.min_row, area.max_row + 1)):
            return True
    return False


def _with_results(xml: str, earlier: Any, outdated: set[tuple[str, str]]) -> str:
    def restore(found: re.Match[str]) -> str:
        cell = earlier[found["place"]]
        if (result := cell.value) is None or (earlier.title, found["place"]) in outdated:
            return found[0]
        if isinstance(result, date | time | timedelta):
            kind, result = "n", to_excel(result, earlier.parent.epoch)
        else:
            kind = "str" if cell.data_type == "s" else cell.data_type
        text = escape(str(int(result) if kind == "b" else result))
        opening = f'<c r="{found["place"]}"{found["style"] or ""} t="{kind}">'
        return f"{opening}{found['formula']}<v>{text}</v>"

    return _FORMULA.sub(restore, xml)
