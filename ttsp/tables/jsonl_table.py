"""The table as JSON Lines, in which a row keeps the schema's nesting."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..answers.nested import Path as FieldPath
from ..errors import InputError
from ..text import decode_text
from .cells import Author, plain
from .edits import Judge, Pairs
from .grid import UNNAMED
from .layout import CLOSING, Row, Sheet, TableLayout, value_at
from .memory import Memory


def read(path: Path, layout: TableLayout, memory: Memory) -> Sheet:
    records = {(record["file"], record["page"]): record for record in memory["records"]}
    rows = []
    for number, text in enumerate(decode_text(path.read_bytes()).split("\n"), 1):
        if not text.strip():
            continue
        try:
            line = dict(json.loads(text))
        except (ValueError, TypeError):
            raise InputError(f"line {number} is no JSON object") from None
        nested = {name: line.pop(name, None) for name in ("value", "fields")}
        record = records.get(
            (str(line.get("file")), line.get("page") if layout.record_keys > 1 else None)
        )
        ours = {name: dict(record or {}).get(name) for name in nested}
        added = {
            UNNAMED + json.dumps(place): part
            for place, part in _differences(nested, ours, (), layout)
        }
        cells = {name: value_at(nested["value"], at) for name, at in layout.values.items()}
        rows.append(Row(line | cells | added))
    return Sheet(list({name: None for row in rows for name in row.cells}), rows)


def _differences(
    saved: object, ours: object, place: FieldPath, layout: TableLayout
) -> Iterator[tuple[FieldPath, object]]:
    """What a person has put inside `value` or `fields`, where the table has no column for it."""
    has_a_column = place[:1] == ("value",) and place[1:] in layout.values.values()
    if saved == ours or saved is None or has_a_column:
        return
    if not isinstance(saved, dict):
        yield place, saved
        return
    for name, part in saved.items():
        known = ours.get(name) if isinstance(ours, dict) else None
        yield from _differences(part, known, (*place, name), layout)


def judge_for(sheet: Sheet, rows: Pairs) -> Judge:
    """JSON keeps each value's type, so any difference is a person's."""

    def judge(written: object, saved: object, column: str) -> Author:
        before, after = (plain(one) if isinstance(one, str) else one for one in (written, saved))
        return "nobody" if before == after else "person"

    return judge


def write(draft: Path, path: Path, sheet: Sheet, layout: TableLayout, memory: Memory) -> None:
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
    for name, cell in row.cells.items():
        if name not in ours:
            line = _with(line, json.loads(name[1:]) if name.startswith(UNNAMED) else (name,), cell)
    return line


def _with(value: Any, path: FieldPath, part: Any) -> Any:
    if not path:
        return part
    members = value if isinstance(value, dict) else {}
    return members | {path[0]: _with(members.get(path[0]), path[1:], part)}
