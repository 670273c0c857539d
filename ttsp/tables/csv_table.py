"""The table as CSV, read back in whatever form a spreadsheet has saved it."""

import csv
import io
import re
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..spreadsheets import find_header, inert
from ..text import decode_text
from .cells import CsvSaving, Verbatim, plain_date_among, text_of
from .edits import Judge, Pairs
from .grid import NO_HEADINGS, has_headings, heading_of, sheet_of
from .layout import Sheet, TableLayout
from .memory import Memory

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gbk", "big5", "cp949")


def read(path: Path, layout: TableLayout, memory: Memory) -> Sheet:
    csv.field_size_limit(2**31 - 1)
    data = path.read_bytes()
    text = re.sub(r"\Asep=.\s*\n", "", _decoded(data, memory))
    if (header := find_header(io.StringIO(text, newline=""), has_headings)) is None:
        raise InputError(NO_HEADINGS)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=header[1], strict=True)
    try:
        sheet = sheet_of([_cell(text) for text in line] for line in lines)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error})") from None
    is_utf_8 = data.decode(errors="ignore").encode() == data
    sheet.is_in_another_dialect = header[1] != "," or not is_utf_8
    return sheet


def _decoded(data: bytes, memory: Memory) -> str:
    """A code page leaves no mark, so the one is taken that brings back most of what we wrote."""
    with suppress(UnicodeError):
        return decode_text(data)
    readings = []
    for code_page in CODE_PAGES:
        with suppress(UnicodeError):
            readings.append(decode_text(data, code_page))
    if not readings:
        raise InputError("it is not text")
    ours = (f"{name} {cell}" for one in memory["written"] for name, cell in one["cells"].items())
    known_words = {word for text in ours if not text.isascii() for word in re.findall(r"\w+", text)}
    return max(readings, key=lambda text: len(known_words & set(re.findall(r"\w+", text))))


def _cell(text: str) -> str:
    if text.startswith("'") and inert(text[1:]) == text:
        return text[1:]
    return text if inert(text) == text else Verbatim(text)


def judge_for(sheet: Sheet, rows: Pairs) -> Judge:
    """Nobody retypes `true` or a share of 1.0, so a change there shows a spreadsheet."""
    changes = [
        (name, text_of(written.get(name), name), text_of(cell))
        for written, saved in rows
        for name, cell in saved.items()
        if text_of(written.get(name), name) != text_of(cell)
    ]
    saving = CsvSaving(True, plain_date_among(new for _, _, new in changes))
    has_left_marks = sheet.is_in_another_dialect or any(
        re.fullmatch(r"needs_review|.*\.(share|verified)", name)
        and saving.author(old, new) == "spreadsheet"
        for name, old, new in changes
    )
    saving = CsvSaving(has_left_marks, saving.plain_date)
    return lambda written, saved, column: saving.author(text_of(written, column), text_of(saved))


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout, memory: Memory) -> None:
    with draft.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([_shown(cell, "") for cell in line] for line in sheet.above)
        writer.writerow(inert(heading_of(name)) for name in sheet.columns)
        for row in sheet.rows:
            writer.writerow(_shown(row.cells.get(name), name) for name in sheet.columns)


def _shown(cell: object, column: str) -> object:
    is_safe = isinstance(cell, Verbatim | int | float)
    return text_of(cell) if is_safe else inert(text_of(cell, column))
