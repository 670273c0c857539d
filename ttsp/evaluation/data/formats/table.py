"""Tables under a header line: CSV and TSV, which are streamed, and workbooks."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from ....errors import InputError
from ....spreadsheets import find_header
from .row import ANSWER, IMAGE, QUESTION, DataRow, column_name, is_blank
from .text import read_lines

END_MARK = "\uffff"
MAX_TITLE_LINES = 50
LONGEST_CELL = 2**31 - 1  # A cell may hold a whole image.


def read_table(path: Path, encoding: str | None) -> Iterator[DataRow]:
    csv.field_size_limit(LONGEST_CELL)
    lines = read_lines(path, encoding)
    start, delimiter, names = _find_header(path, lines)
    # A quote that is never closed swallows the rest of the file, and this mark with it.
    reader = csv.reader(chain(lines, ["\n", END_MARK]), delimiter=delimiter, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            place, number = f"line {number}", start + reader.line_num + 1
            if _holds_no_row(cells, names) or cells == [END_MARK]:
                continue
            record = dict(zip(names, cells, strict=False))
            yield DataRow(path, place, record, _fault(names, cells, delimiter))
    except csv.Error as error:
        raise InputError(f"{path.name}, line {number}: {error}.") from None


def read_workbook(path: Path, encoding: str | None) -> Iterator[DataRow]:
    """The first sheet that has a table of questions is read."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook

        from .cell_formats import as_shown, number_formats
    except ImportError:
        raise InputError("Reading a workbook needs TTSP's `eval` extra.") from None
    try:
        workbook = CalamineWorkbook.from_path(str(path))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in workbook.sheet_names
        }
    except (CalamineError, OSError) as error:
        raise InputError(f"{path.name} cannot be read as a workbook: {error}") from None
    for sheet, rows in sheets.items():
        styles = number_formats(path, sheet)
        texts = [
            [as_shown(value, styles.get((row, column), "")) for column, value in enumerate(cells)]
            for row, cells in enumerate(rows)
        ]
        for start, heading in enumerate(texts[:MAX_TITLE_LINES], 1):
            if names := _header_of(heading, f"{path.name}, {sheet}, row {start}"):
                for number, cells in enumerate(texts[start:], start + 1):
                    if not _holds_no_row(cells, names):
                        record = dict(zip(names, cells, strict=True))
                        yield DataRow(path, f"{sheet}, row {number}", record)
                return
    raise InputError(f"{path.name} has no sheet with the columns `image` and `question`.")


def _holds_no_row(cells: list[str], names: list[str]) -> bool:
    """Whether the line is blank, or is the header again."""
    return all(map(is_blank, cells)) or _names(cells[: len(names)]) == names


def _names(cells: list[str]) -> list[str]:
    return [column_name(cell[:100]) for cell in cells]


def _find_header(path: Path, lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The first line that names a question column and an image or answer column, past any title."""
    found = find_header(islice(lines, MAX_TITLE_LINES), lambda cells: _is_header(_names(cells)))
    if found is None:
        raise InputError(f"{path.name} has no header line with the columns `image` and `question`.")
    number, delimiter, cells = found
    return number, delimiter, _header_of(cells, f"{path.name}, line {number}")


def _is_header(names: list[str]) -> bool:
    return bool(set(names) & set(QUESTION) and set(names) & {*IMAGE, *ANSWER})


def _header_of(cells: list[str], where: str) -> list[str]:
    """The columns' names if these cells are a table's header, and otherwise none."""
    names = _names(cells)
    if not _is_header(names):
        return []
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{where}: two columns are `{twice[0]}`.")
    return names


def _fault(names: list[str], cells: list[str], delimiter: str) -> str | None:
    if cells[-1].endswith(END_MARK) or any(_holds_rows(cell, delimiter) for cell in cells):
        return "a quote is not closed"
    if not all(map(is_blank, cells[len(names) :])):
        return f"it has more cells than the header; quote any text that holds a {delimiter!r}"
    for name, cell in zip(names, cells, strict=False):
        # Spreadsheets that separate cells by semicolons write 1.5 as 1,5.
        if name in ANSWER and delimiter == ";" and re.fullmatch(r"\s*-?[\d.]+,\d+\s*", cell):
            return f"the answer {cell} may have a decimal comma; write it with a point"
    return None


def _holds_rows(cell: str, delimiter: str) -> bool:
    """An open quote can also end at a later row's quote, after taking in that row's image."""
    image = rf"\w\.(?:jpe?g|png|webp|tiff?|bmp|gif|heic|avif){re.escape(delimiter)}"
    return re.search(image, cell.partition("\n")[2], re.IGNORECASE) is not None
