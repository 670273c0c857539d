"""The table as CSV, read back in whatever form a spreadsheet has saved it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..spreadsheets import BYTE_ORDER_MARK, inert
from .cells import Verbatim, text_of
from .grid import NO_HEADINGS, has_headings, heading_of, sheet_of
from .layout import Sheet, TableLayout

LEAVES_GAPS = False
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gbk", "big5", "cp949")


def read(path: Path, layout: TableLayout, known_words: set[str]) -> Sheet:
    csv.field_size_limit(2**31 - 1)
    text = _decoded(path.read_bytes(), known_words).lstrip(BYTE_ORDER_MARK).rstrip("\x1a")
    text = re.sub(r"\Asep=.\s*\n", "", text)

    def lines(delimiter: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)

    faults = []
    for delimiter in ",;\t|":
        try:
            if any(map(has_headings, lines(delimiter))):
                return sheet_of([_cell(text) for text in line] for line in lines(delimiter))
        except csv.Error as error:
            faults.append(f"it is not valid CSV ({error})")
    raise InputError(faults[0] if faults else NO_HEADINGS)


def _decoded(data: bytes, known_words: set[str]) -> str:
    """A code page leaves no mark, so the one is taken that brings back most of what we wrote."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    readings = {}
    for encoding in ("utf-8", *CODE_PAGES):
        with suppress(UnicodeError):
            readings[encoding] = data.decode(encoding)
    if "utf-8" in readings:
        return readings["utf-8"]
    return max(readings.values(), key=lambda text: len(known_words & set(re.findall(r"\w+", text))))


def _cell(text: str) -> str:
    if text.startswith("'") and inert(text[1:]) == text:
        return text[1:]
    return text if inert(text) == text else Verbatim(text)


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout) -> None:
    with draft.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([_shown(cell, "") for cell in line] for line in sheet.above)
        writer.writerow(inert(heading_of(name)) for name in sheet.columns)
        for row in sheet.rows:
            writer.writerow(_shown(row.cells.get(name), name) for name in sheet.columns)


def _shown(cell: object, column: str) -> object:
    is_safe = isinstance(cell, Verbatim | int | float)
    return text_of(cell) if is_safe else inert(text_of(cell, column))


def first_columns(layout: TableLayout) -> list[str]:
    return layout.columns
