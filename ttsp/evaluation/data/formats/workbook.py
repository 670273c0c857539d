"""A spreadsheet's own file. The first sheet that has a table of questions is read."""

from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError
from .row import DataRow, column_name, is_blank
from .table import MAX_TITLE_LINES, header_of


def read_workbook(path: Path, encoding: str | None) -> Iterator[DataRow]:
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
            if names := header_of(heading, f"{path.name}, {sheet}, row {start}"):
                for number, cells in enumerate(texts[start:], start + 1):
                    if (
                        not all(map(is_blank, cells))
                        and [column_name(c[:100]) for c in cells] != names
                    ):
                        yield DataRow(
                            path, f"{sheet}, row {number}", dict(zip(names, cells, strict=True))
                        )
                return
    raise InputError(f"{path.name} has no sheet with the columns `image` and `question`.")
