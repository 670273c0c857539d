"""A spreadsheet's cell as it is shown: 15% is stored as 0.15, and 02134 as 2134."""

import re
from contextlib import closing
from datetime import date, datetime, time
from decimal import ROUND_HALF_UP, Decimal, localcontext
from pathlib import Path

from openpyxl import load_workbook

from .row import as_text

Formats = dict[tuple[int, int], str]
"""By row and column, from 0."""

_LOCAL_DATE = "mm-dd-yy"  # What openpyxl calls the format that each country shows in its own way.
_DATE_FIELDS = {
    "yyyy": "%Y",
    "yy": "%y",
    "mmmm": "%B",
    "mmm": "%b",
    "mm": "%m",
    "dd": "%d",
    "dddd": "%A",
    "ddd": "%a",
}


def number_formats(path: Path, sheet: str) -> Formats:
    """calamine reads only values. Of the files that it opens, openpyxl knows .xlsx alone."""
    try:
        with closing(load_workbook(path, read_only=True)) as workbook:
            cells = workbook[sheet]
            cells.reset_dimensions()
            return {
                (row, column): cell.number_format
                for row, line in enumerate(cells.iter_rows())
                for column, cell in enumerate(line)
                if cell.number_format not in (None, "General")
            }
    except Exception:  # The values have been read, and stand without their formats.
        return {}


def as_shown(value: object, style: str = "") -> str:
    style = re.sub(r'\[[^\]]*\]|[_*].|[\\"]', "", style).partition(";")[0]
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, time):
        return _clock(value, style)
    if type(value) is date:
        return _date(value, style.lower())
    if type(value) in (int, float):
        return _number(Decimal(f"{value:.15g}"), style) or as_text(f"{value:.15g}")
    return as_text(value)


def _number(value: Decimal, style: str) -> str | None:
    """Without its currency or its thousands' commas, which no score depends on."""
    digits = re.fullmatch(r"[$€£¥ ]*[#,]*(0+)(?:\.(0+))?(%?)[$€£¥ ]*", style)
    if digits is None:
        return None
    whole, decimals, percent = digits.groups("")
    width = len(whole) + len(decimals) + bool(decimals)
    with localcontext(rounding=ROUND_HALF_UP):
        return f"{value * (100 if percent else 1):0{width}.{len(decimals)}f}{percent}"


def _clock(value: time, style: str) -> str:
    has_halves = "AM/PM" in style.upper()
    hour = (value.hour % 12 or 12) if has_halves else value.hour
    text = f"{hour:0{1 + ('hh' in style)}}:{value.minute:02}"
    if value.second:
        text += f":{value.second:02}"
    return text + (" AM", " PM")[value.hour >= 12] * has_halves


def _date(value: date, style: str) -> str:
    if style == _LOCAL_DATE or not re.fullmatch(r"[ymd ,./年月日-]+", style):
        return value.isoformat()
    fields = {name: value.strftime(code) for name, code in _DATE_FIELDS.items()}
    fields |= {"m": str(value.month), "d": str(value.day)}
    return re.sub(r"y+|m+|d+", lambda field: fields.get(field[0], field[0]), style)
