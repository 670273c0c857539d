"""The table of a batch: a row for each file, as CSV or as JSONL."""

import csv
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from ..method.answers.json_text import as_json, as_text
from ..method.errors import InputError, StoreError
from ..method.fields.schema import Schema
from ..method.fields.shapes import branch_for
from .batch import Extracted
from .spreadsheets import BYTE_ORDER_MARK, inert

OPENING, CLOSING = ("file", "needs_review"), ("doubts", "error", "warnings", "run_id")
DETAILS = ("share", "page", "verified")
Row = dict[str, Any]


def check_table(path: Path) -> None:
    """Before any token is spent. Only a table that TTSP wrote is replaced."""
    if path.suffix.lower() not in (".csv", ".jsonl"):
        raise InputError(f"--out must end in .csv or .jsonl, and is {path}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, and --out names a file.")
    with suppress(FileNotFoundError, NotADirectoryError), path.open("rb") as file:
        if (start := file.read(4096)) and b"needs_review" not in start:
            raise InputError(f"{path} is no table of `ttsp extract`. Use another --out.")


def needs_review(extracted: Extracted) -> bool:
    return bool(extracted.error or not extracted.result or extracted.result.get("doubts"))


@contextmanager
def writing_table(path: Path, schema: Schema) -> Iterator[Callable[[Extracted], None]]:
    """The rows go to `path.part` as they come, which replaces `path` when all are there."""
    draft = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", 1, "utf-8", "backslashreplace", newline="") as file:
            is_csv = path.suffix.lower() == ".csv"
            yield _csv_writer(file, schema) if is_csv else partial(_write_line, file)
        draft.replace(path)
    except OSError as error:
        raise StoreError(
            f"Cannot write {path}: {error.strerror}. Close it if it is open, and run the same "
            "command again, which repeats nothing."
        ) from None


def _row(extracted: Extracted) -> Row:
    result: Any = extracted.result or {}
    return {
        "file": str(extracted.file),
        "needs_review": needs_review(extracted),
        "value": result.get("partial", result.get("value")),
        "fields": result.get("fields", {}),
        "doubts": result.get("doubts", []),
        "error": extracted.error,
        "warnings": result.get("warnings", []),
        "run_id": extracted.run_id,
    }


def _write_line(file: TextIO, extracted: Extracted) -> None:
    file.write(json.dumps(_row(extracted), ensure_ascii=False) + "\n")


def _csv_writer(file: TextIO, schema: Schema) -> Callable[[Extracted], None]:
    columns, writer = list(_columns(schema)), csv.writer(file)
    names = [".".join(path) or "value" for path in columns]
    names = [f"{name}.value" if name in OPENING + CLOSING else name for name in names]
    headings = [h for name in names for h in (name, *(f"{name}.{part}" for part in DETAILS))]
    file.write(BYTE_ORDER_MARK)
    writer.writerow(map(inert, [*OPENING, *headings, *CLOSING]))

    def write(extracted: Extracted) -> None:
        row = _row(extracted)
        row |= {"doubts": ", ".join(row["doubts"]), "warnings": " ".join(row["warnings"])}
        cells = [cell for path in columns for cell in _cells(path, row)]
        everything = [*map(row.get, OPENING), *cells, *map(row.get, CLOSING)]
        writer.writerow("" if cell is None else _shown(cell) for cell in everything)

    return write


def _shown(cell: object) -> object:
    return inert(cell) if isinstance(cell, str) else as_json(cell)


def _columns(schema: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """An object's members each get a column. A list stays in one cell, as JSON."""
    members = branch_for({}, schema).get("properties") if isinstance(schema, dict) else None
    if not members:
        yield path
    for name, member in (members or {}).items():
        yield from _columns(member, (*path, name))


def _cells(path: tuple[str, ...], row: Row) -> list[object]:
    """For a list: its least share, its pages, and whether all that could be checked was found."""
    name = ".".join(path)
    parts = [f for key, f in row["fields"].items() if not path or f"{key}.".startswith(f"{name}.")]
    value = row["value"]
    for step in path:
        value = value.get(step) if isinstance(value, dict) else None
    if name in row["fields"]:  # It is there also if another field broke the schema.
        value = row["fields"][name]["value"]
    checks = [part["verified"] for part in parts if part["verified"] is not None]
    pages = sorted({part["page"] for part in parts if part["page"]})
    share = round(min(part["share"] for part in parts), 3) if parts else None
    return [value, share, " ".join(map(as_text, pages)), all(checks) if checks else None]
