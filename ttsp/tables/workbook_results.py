"""Keeping the results that a spreadsheet has stored with its formulas, which openpyxl drops.

A result that may be out of date is left out, since LibreOffice would show it as it is.
"""

import io
import re
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import load_workbook
from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils.datetime import to_excel
from openpyxl.worksheet.cell_range import CellRange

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


def save_with_results(book: Any, draft: Path, original: Path) -> bool:
    """Returns whether any formula is left without a result."""
    formulas = [cell for cell in _cells_of(book) if cell.data_type == "f"]
    if not formulas:
        book.save(draft)
        return False
    earlier = load_workbook(original, data_only=True)
    outdated = _outdated(formulas, _changed_rows(book, earlier))
    book.calculation.fullCalcOnLoad = True
    book.save(saved := io.BytesIO())
    titles = {page.path.lstrip("/"): page.title for page in book.worksheets}
    with ZipFile(saved) as source, ZipFile(draft, "w", ZIP_DEFLATED) as target:
        for name in source.namelist():
            data = source.read(name)
            if name in titles and titles[name] in earlier:
                data = _with_results(data.decode(), earlier[titles[name]], outdated).encode()
            target.writestr(name, data)
    return bool(outdated)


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
