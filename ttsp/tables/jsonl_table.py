"""The table as JSON Lines, in which a row keeps the schema's nesting."""

import json
from pathlib import Path
from typing import Any

from ..answers.nested import Path as FieldPath
from ..errors import InputError
from ..text import decode_text
from .layout import CLOSING, Cells, Row, Sheet, TableLayout, value_at

LEAVES_GAPS = False


def read(path: Path, layout: TableLayout, known_words: set[str]) -> Sheet:
    rows = []
    for number, text in enumerate(decode_text(path.read_bytes()).split("\n"), 1):
        if not text.strip():
            continue
        try:
            line = dict(json.loads(text))
        except (ValueError, TypeError):
            raise InputError(f"line {number} is no JSON object") from None
        value, _ = line.pop("value", None), line.pop("fields", None)
        rows.append(Row(line | _cells_in(value, layout)))
    return Sheet(list({name: None for row in rows for name in row.cells}), rows)


def _cells_in(value: object, layout: TableLayout) -> Cells:
    return {name: value_at(value, path) for name, path in layout.values.items()}


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout) -> None:
    with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for row in sheet.rows:
            file.write(json.dumps(_line(row, layout), ensure_ascii=False) + "\n")


def _line(row: Row, layout: TableLayout) -> dict[str, Any]:
    value = row.record["value"] if row.record else None
    if layout.rows and value:
        value = _with(value, layout.list_path, None)
    for name, path in layout.values.items():
        if row.cells.get(name) != value_at(value, path):
            value = _with(value, path, row.cells.get(name))
    line = {name: row.cells.get(name) for name in (*layout.keys, "needs_review")}
    line |= {"value": value, "fields": row.record["fields"] if row.record else {}}
    line |= {name: row.cells.get(name) for name in CLOSING}
    ours = set(layout.columns)
    return line | {name: cell for name, cell in row.cells.items() if name not in ours}


def _with(value: Any, path: FieldPath, part: Any) -> Any:
    if not path:
        return part
    members = value if isinstance(value, dict) else {}
    return members | {path[0]: _with(members.get(path[0]), path[1:], part)}


def first_columns(layout: TableLayout) -> list[str]:
    return layout.columns
