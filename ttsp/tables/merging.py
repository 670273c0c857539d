"""Today's records and the table as it was saved become the next table.

A cell that differs from what TTSP last wrote is a person's, and stays. So do their own columns,
their own rows and their order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta

from ..errors import InputError
from .cells import Verbatim, in_ascii, is_respelt, plain, text_of
from .layout import Cells, Row, Sheet, TableLayout
from .memory import Memory, Written
from .record import Record

SOURCE_CHANGED = "The file has changed since this row was corrected."
Key = tuple[str, ...]


def key_of(cells: Cells, layout: TableLayout) -> Key:
    return tuple(text_of(cells.get(name)).strip().removesuffix(".0") for name in layout.keys)


def match(saved: Sheet, memory: Memory, layout: TableLayout) -> list[Written | None]:
    """For each saved row, what was written there. A row that a person added has nothing."""
    exact = {key_of(written["cells"], layout): written for written in memory["written"]}
    # Saving may respell a name too, or turn the letters that its code page lacks into "?".
    respelt = {tuple(map(plain, key)): written for key, written in exact.items()}
    respelt = {tuple(map(in_ascii, key)): written for key, written in exact.items()} | respelt
    matches, seen = [], set()
    for row in saved.rows:
        key = key_of(row.cells, layout)
        written = exact.get(key) or respelt.get(
            tuple(map(in_ascii if "?" in key[0] else plain, key))
        )
        if written and id(written) in seen:
            raise InputError(
                f"two rows are for {', '.join(key)}. In a row of your own, leave "
                f"`{layout.keys[-1]}` empty"
            )
        seen.add(id(written))
        matches.append(written)
    if exact and saved.rows and not any(matches):
        raise InputError("none of its rows names a file that TTSP has read")
    return matches


@dataclass(frozen=True)
class Saved:
    """The table as it was found."""

    sheet: Sheet
    memory: Memory
    matches: list[Written | None]


def merge(
    saved: Saved, records: list[Record], renamed: dict[str, str], layout: TableLayout
) -> tuple[list[Row], Memory]:
    """A row that has gone leaves one without cells. `renamed` has each moved file's new name."""

    def key_today(cells: Cells) -> Key:
        return key_of(cells | {"file": renamed.get(cells["file"], cells["file"])}, layout)

    deleted = _deleted_items(saved, key_today) if layout.rows else {}
    places = {
        key: (record, item)
        for record in records
        for item in layout.items_of(record)
        if (key := key_of(layout.key_cells(record, item), layout)) not in deleted
    }
    rows, remembered = [], list[Written]()
    for found, written in zip(saved.sheet.rows, _with_typing(saved, layout), strict=True):
        place = places.pop(key_today(written["cells"]), None) if written else None
        if written and (place or written["typed"]):
            # If its file or its item is gone, the person's work stays as it is.
            row = _corrected(*place, written, found.cells, layout) if place else found
            remembered.append(_as_now_written(written, row, layout))
        else:
            row = Row({}) if written else found
        rows.append(row)
    for record, item in places.values():
        rows.append(layout.row(record, item))
        remembered.append(Written(cells=rows[-1].cells, typed=[], digest=record["digest"]))
    gone = [dict(zip(layout.keys, key, strict=True)) for key in deleted]
    return rows, {**saved.memory, "records": records, "written": remembered, "deleted": gone}


def _deleted_items(saved: Saved, key_today: Callable[[Cells], Key]) -> dict[Key, None]:
    """An item stays deleted while its record has any row. Without one, all of them come back."""
    present = {key_today(written["cells"]) for written in saved.matches if written}
    with_rows = {key[:-1] for key in present}
    known = [*saved.memory["deleted"], *(one["cells"] for one in saved.memory["written"])]
    keys = map(key_today, known)
    return dict.fromkeys(key for key in keys if key not in present and key[:-1] in with_rows)


def _with_typing(saved: Saved, layout: TableLayout) -> Iterator[Written | None]:
    """What was written in each row, with what a person has typed there since."""
    # They typed with the file in mind that the table then showed.
    last_read = {record["file"]: record["digest"] for record in saved.memory["records"]}
    for found, written in zip(saved.sheet.rows, saved.matches, strict=True):
        if written and (typed := _newly_typed(written, found.cells, layout)):
            yield Written(
                cells=written["cells"] | typed,
                typed=sorted({*written["typed"], *typed}),
                digest=last_read.get(written["cells"]["file"]),
            )
        else:
            yield written


def _as_now_written(written: Written, row: Row, layout: TableLayout) -> Written:
    before = {name: cell for name, cell in written["cells"].items() if name in row.cells}
    ours = {name: row.cells[name] for name in layout.columns if name in row.cells}
    return {**written, "cells": before | ours}


def _newly_typed(written: Written, saved: Cells, layout: TableLayout) -> Cells:
    before = written["cells"]
    return {
        name: cell
        for name, cell in saved.items()
        if name not in layout.keys
        and (name != "needs_review" or text_of(cell))  # An empty cell signs nothing off.
        and not is_respelt(text_of(before.get(name), name), text_of(cell, name))
    }


def _corrected(
    record: Record, item: int | None, written: Written, saved: Cells, layout: TableLayout
) -> Row:
    typed = [name for name in written["typed"] if name in saved or name in layout.values]
    row = layout.row(record, item, typed)
    if row.cells["run_id"] != written["cells"].get("run_id"):  # A new reading is not signed off.
        typed = [name for name in typed if name != "needs_review"]
    for name, cell in saved.items():
        row.cells.setdefault(name, cell)
    for name in typed:
        # What they typed may have been respelt since, but a formula or a date keeps its kind.
        has_a_kind = isinstance(saved.get(name), Verbatim | date | time | timedelta)
        row.cells[name] = saved[name] if has_a_kind else written["cells"][name]
    if "needs_review" in typed:  # Whatever they put there but "true" signs the row off.
        row.cells["needs_review"] = is_respelt("true", text_of(row.cells["needs_review"]))
    if row.cells["corrected"] and written["digest"] != record["digest"]:
        row.cells["needs_review"] = True
        row.cells["warnings"] = [*record["warnings"], SOURCE_CHANGED]
        row.doubts |= {name: [] for name in typed if name in layout.values}
    return row
