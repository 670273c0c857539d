"""Letting a sheet's Excel Table and its filter grow with the rows and columns."""

import re
from copy import copy
from typing import Any

from openpyxl.formula.translate import Translator
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.table import TableColumn

from .cells import Verbatim
from .layout import Sheet, WouldLose


def make_room(page: Any, sheet: Sheet, before: Sheet) -> None:
    """It runs before the cells are written, and may move a Table's total row to the end."""
    heading = sheet.first_row - 1
    ours = [number for number, row in enumerate(sheet.rows, sheet.first_row) if row.record]
    last = max(ours, default=heading)
    for number in range(before.first_row + len(before.rows), last + 1):
        _format_like_the_row_above(page, number, sheet)
    for table in page.tables.values():
        if CellRange(table.ref).min_row == heading:
            _grow_table(page, table, sheet, before, last)
    if page.auto_filter.ref and CellRange(page.auto_filter.ref).min_row == heading:
        page.auto_filter.ref = _grown(page.auto_filter.ref, last, sheet, before).coord


def _grown(reference: str, last_row: int, sheet: Sheet, before: Sheet) -> CellRange:
    """A new column is taken in too, or sorting would part it from its rows."""
    area = CellRange(reference)
    area.max_row = max(area.max_row, last_row)
    if area.max_col == len(before.columns):
        area.max_col = len(sheet.columns)
    return area


def _grow_table(page: Any, table: Any, sheet: Sheet, before: Sheet, last: int) -> None:
    old = CellRange(table.ref)
    totals = table.totalsRowCount or 0
    if totals and last > old.max_row:
        _move_totals_down(page, old.max_row, last, sheet, before)
    area = _grown(table.ref, last, sheet, before)
    for name in sheet.columns[old.max_col : area.max_col]:
        number = 1 + max(column.id for column in table.tableColumns)
        table.tableColumns.append(TableColumn(id=number, name=name))
    table.ref = area.coord
    area.shrink(bottom=totals)
    if table.autoFilter:
        table.autoFilter.ref = area.coord
    for at, column in enumerate(table.tableColumns, old.min_col):
        formula = column.calculatedColumnFormula
        for number in range(old.max_row + 1 - totals, area.max_row + 1) if formula else ():
            cells = sheet.rows[number - sheet.first_row].cells
            if cells.get(sheet.columns[at - 1]) is None:
                # The Table holds the formula as it reads in its first row.
                translator = Translator(f"={formula.attr_text}", f"A{sheet.first_row}")
                text = translator.translate_formula(f"A{number}")
                cells[sheet.columns[at - 1]] = Verbatim(text)


def _move_totals_down(page: Any, number: int, last: int, sheet: Sheet, before: Sheet) -> None:
    """Only if nothing lies below it, and no formula points at it by its address."""
    pointer = re.compile(rf"\b[A-Z]{{1,3}}\$?{number}\b")
    formulas = [name.attr_text for name in page.parent.defined_names.values()]
    for other in page.parent.worksheets:
        cells = (cell for row in other.iter_rows() for cell in row if cell.data_type == "f")
        texts = (getattr(cell.value, "text", cell.value) for cell in cells)
        formulas += [text for text in texts if other is page or page.title in text]
    if number < before.first_row + len(before.rows) - 1 or any(map(pointer.search, formulas)):
        raise WouldLose("the place of its Table's total row, which new rows would push down")
    page.move_range(CellRange(None, 1, number, len(sheet.columns), number), rows=last - number)
    sheet.rows.append(sheet.rows.pop(number - sheet.first_row))
    for moved_up in range(number, last):
        _format_like_the_row_above(page, moved_up, sheet, whatever_it_has=True)


def _format_like_the_row_above(
    page: Any, number: int, sheet: Sheet, whatever_it_has: bool = False
) -> None:
    for at in range(1, len(sheet.columns) + 1) if number > sheet.first_row else ():
        cell, above = page.cell(number, at), page.cell(number - 1, at)
        if whatever_it_has or not cell.has_style:
            cell.number_format, cell.alignment = above.number_format, copy(above.alignment)
