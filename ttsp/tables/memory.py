"""What TTSP last wrote in a table. It lies beside the table, as `NAME.csv.ttsp`."""

import filecmp
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NotRequired, TypedDict

from ..compatibility import check_format
from ..errors import InputError
from ..records import FORMAT_VERSION
from .layout import Cells
from .record import Record

WHOLE_ROW = ""
"""In `typed`, it marks a row that a person has entered or annotated."""


class Written(TypedDict):
    cells: Cells
    typed: list[str]
    """The columns in which the cell is a person's."""
    digest: str | None
    """Of the file, when the person last typed in this row."""
    unsure: NotRequired[list[str]]
    """Those of `typed` that a spreadsheet may have changed instead."""
    read: NotRequired[dict[str, str]]
    """Under --rows, the item's cells as the model read them. The item is known by these."""
    path: NotRequired[str]
    was_deleted: NotRequired[bool]
    """A person deleted an equal item, before the file changed."""
    is_away: NotRequired[bool]
    """Among the deleted: TTSP took this row because its file was gone, so it may come back."""


class Memory(TypedDict):
    keys: list[str]
    rows_from: str | None
    records: list[Record]
    written: list[Written]
    deleted: list[Cells]
    """The keys of the items whose rows a person has deleted, each with `read` and `digest`."""
    folder: NotRequired[str]
    """Where the table was, so that its files are found if they have moved with it."""
    notes: NotRequired[list[str]]
    """The lines that TTSP wrote in a workbook's notes. Any other line is a person's."""


def memory_file(table: Path) -> Path:
    return table.with_name(f"{table.name}.ttsp")


def previous_copy(table: Path) -> Path:
    return table.with_name(f"{table.stem}.ttsp-previous{table.suffix}")


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def recall(table: Path) -> Memory | None:
    """It first finishes or undoes a `replace_both` that was cut off."""
    file = memory_file(table)
    if _draft(table).exists():
        _discard_drafts(table)
    elif _draft(file).exists():
        _draft(file).replace(file)
    if not file.exists():
        return None
    try:
        stored = json.loads(file.read_bytes())
        version = stored["format_version"]
        memory: Memory = stored["memory"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged. Restore it, or use another --out.") from None
    check_format(version, str(file))
    return memory


def replace_both(table: Path, write_table: Callable[[Path], None], memory: Memory) -> None:
    """Moving the table's draft is the one step that counts, so a kill leaves a matching pair."""
    file = memory_file(table)
    try:
        for draft_file in (_draft(table), _draft(file)):
            draft_file.touch(0o600 if table.exists() else 0o666)
        write_table(_draft(table))
        with _draft(file).open("w", encoding="utf-8") as draft:
            json.dump({"format_version": FORMAT_VERSION, "memory": memory}, draft, default=str)
        for path in (table, file):
            with _draft(path).open("r+b") as written:
                os.fsync(written.fileno())
        if table.exists():
            _keep_previous(table)
            _copy_permissions(table, _draft(table))
            _copy_permissions(table, _draft(file))
        _draft(table).replace(table)
    except OSError:
        with suppress(OSError):
            _discard_drafts(table)
        raise
    _draft(file).replace(file)


def _keep_previous(table: Path) -> None:
    """With its own memory, so that it can be continued. An idle update spares it."""
    if filecmp.cmp(table, _draft(table), shallow=False):
        return
    copy = previous_copy(table)
    for original, kept in ((table, copy), (memory_file(table), memory_file(copy))):
        kept.unlink(missing_ok=True)
        if original.exists():
            kept.touch(0o600)
            shutil.copyfile(original, kept)
            _copy_permissions(table, kept)


def _copy_permissions(source: Path, target: Path) -> None:
    with suppress(OSError, AttributeError):  # Only a member may set a group, and not on Windows.
        os.chown(target, -1, source.stat().st_gid)
    shutil.copymode(source, target)


def _discard_drafts(table: Path) -> None:
    # In this order, since the memory's draft alone would mean that the table was replaced.
    _draft(memory_file(table)).unlink(missing_ok=True)
    _draft(table).unlink(missing_ok=True)
