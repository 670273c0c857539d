"""Today's records and the table as it was saved become the next table.

A person's cells stay, and so do their own columns, their own rows and their order.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import count
from pathlib import Path

from .cells import Verbatim, says, text_of
from .edits import Key, Saved, key_of
from .items import Content, EarlierItem, match_items
from .layout import KEYS, Cells, Row, TableLayout
from .memory import WHOLE_ROW, Memory, Written
from .record import Record

SOURCE_CHANGED = "The file has changed since this row was corrected."
ITEM_LOST = "The new reading has no item that is surely this one, so your row is kept beside it."
RESPELT = "A spreadsheet may have changed `{column}`, which was read as {read}."
RETURNED = "You deleted an item like this one before the file changed."
ADRIFT = "old"
"""A kept row whose item is lost has `old 1` in its `item` cell."""


@dataclass
class Earlier:
    """A row of ours, or a deleted one, which has no `line` in the sheet."""

    written: Written
    line: int | None


def merge(
    saved: Saved, records: list[Record], renamed: dict[str, str], layout: TableLayout
) -> tuple[list[Row], Memory]:
    """A row that has gone leaves one without cells. `renamed` has each moved file's new name."""
    following = NextTable(layout, list(saved.sheet.rows))
    entries = _entries_by_record(saved, renamed, layout)
    found = enumerate(saved.sheet.rows)
    own_lines = {key_of(row.cells, layout): at for at, row in found if not saved.matches[at]}
    for record in records:
        today = layout.rows_of(record)
        earlier = entries.pop(key_of(today[0].cells, layout)[: layout.record_keys], [])
        for row in today:  # A person may have entered the row before it was read.
            if (line := own_lines.get(key_of(row.cells, layout))) is not None:
                earlier.append(Earlier(_adopted(saved.sheet.rows[line].cells, row, layout), line))
        following.add(record, today, [] if _are_all_deleted(earlier) else earlier)
    for earlier in entries.values():
        following.add_gone([] if _are_all_deleted(earlier) else earlier)
    _insert(following.fresh, following.rows, saved)
    # A file that is gone is remembered while it has a row, in case it turns up under another name.
    kept = {one["cells"]["file"] for one in following.written} - {one["file"] for one in records}
    gone = [
        r for r in saved.memory["records"] if r["file"] in kept and not Path(r["path"]).exists()
    ]
    memory: Memory = {**saved.memory, "records": records + gone}
    return following.rows, {**memory, "written": following.written, "deleted": following.deleted}


@dataclass
class NextTable:
    layout: TableLayout
    rows: list[Row]
    """At first, those that were saved."""
    fresh: list[Row] = field(default_factory=list)
    written: list[Written] = field(default_factory=list)
    deleted: list[Cells] = field(default_factory=list)

    def add(self, record: Record, today: list[Row], earlier: list[Earlier]) -> None:
        """`today` are the record's rows as they were read, and `earlier` those that it had."""
        places, lost_ones = self._places(today, earlier), count(1)
        unmatched, returning = set(range(len(today))) - set(places), set[int]()
        for entry, place in zip(earlier, places, strict=True):
            written, line = entry.written, entry.line
            if written.get("is_away"):
                if place is not None:
                    unmatched.add(place)
            elif line is None and written["digest"] == record["digest"]:
                keys = {"file": record["file"], "item": ADRIFT if place is None else place + 1}
                self.deleted.append(_as_deletion(written) | keys)
            elif line is None:  # In a file that has changed, an equal item may be another one.
                returning |= set() if place is None else {place}
            elif place is not None:
                written = {**written, "read": self.layout.content_of(today[place].cells)}
                row = _corrected(record, today[place], written, self.rows[line].cells, self.layout)
                self.rows[line] = self._remembered(row, written, record)
            elif self._has_work(entry):
                keys = {"file": record["file"], "item": f"{ADRIFT} {next(lost_ones)}"}
                row = _kept_beside(written, self.rows[line].cells, keys)
                self.rows[line] = self._remembered(row, written, record)
            else:
                self.rows[line] = Row(_own_formulas(self.rows[line].cells, self.layout))
        for place in sorted(unmatched | returning):
            blank = Written(cells={}, typed=[], digest=record["digest"])
            blank["read"] = self.layout.content_of(today[place].cells)
            if place in returning:
                blank["was_deleted"] = True
                today[place].flag("item", RETURNED)
            self.fresh.append(self._remembered(today[place], blank, record))

    def add_gone(self, earlier: list[Earlier]) -> None:
        """The rows of a file that is gone leave, unless a person has typed in them.

        If they have worked on one item, the others are remembered, to tell it from an equal one.
        """
        has_work = any(entry.line is None or entry.written["typed"] for entry in earlier)
        for entry in earlier:
            if entry.line is None:
                self.deleted.append(_as_deletion(entry.written))
            elif entry.written["typed"]:
                self.written.append(entry.written)
            else:
                self.rows[entry.line] = Row({})
                if has_work:
                    self.deleted.append(_as_deletion({**entry.written, "is_away": True}))

    def _places(self, today: list[Row], earlier: list[Earlier]) -> list[int | None]:
        """Items are compared on the fields that all their readings have."""
        contents = [self.layout.content_of(row.cells) for row in today]
        shared = [n for n in contents[0] if all(n in one.written["read"] for one in earlier)]

        def compared(content: dict[str, str]) -> Content:
            return tuple(content.get(name, "") for name in shared or contents[0])

        items = [
            EarlierItem(
                read=compared(entry.written["read"]),
                corrected=compared(self.layout.content_of(entry.written["cells"])),
                is_typed_in=self._has_work(entry),
                is_deleted=entry.line is None and not entry.written.get("is_away"),
                is_adrift=_number_of(entry.written) is None,
            )
            for entry in earlier
        ]
        return list(map(match_items(items, list(map(compared, contents))).get, items))

    def _has_work(self, entry: Earlier) -> bool:
        """A sign-off ends with its reading, and a formula of their own suits any item."""
        if entry.line is None:
            return False
        formulas = _own_formulas(self.rows[entry.line].cells, self.layout)
        return bool(set(entry.written["typed"]) - {"needs_review", *formulas})

    def _remembered(self, row: Row, written: Written, record: Record) -> Row:
        before = {name: cell for name, cell in written["cells"].items() if name in row.cells}
        ours = {name: row.cells[name] for name in self.layout.columns if name in row.cells}
        # What they typed in a column of their own goes with that column.
        typed = [name for name in written["typed"] if name == WHOLE_ROW or name in row.cells]
        self.written.append(
            {**written, "cells": before | ours, "typed": typed, "path": record["path"]}
        )
        return row


def _are_all_deleted(earlier: list[Earlier]) -> bool:
    """If a person has deleted all of a file's rows, they are all written again."""
    return all(entry.line is None and not entry.written.get("is_away") for entry in earlier)


def _entries_by_record(
    saved: Saved, renamed: dict[str, str], layout: TableLayout
) -> dict[Key, list[Earlier]]:
    """Each record's rows and deletions, in the order in which its items were read."""
    entries = [Earlier(written, line) for line, written in enumerate(saved.matches) if written]
    entries += [Earlier(one, None) for one in _deleted(saved, layout)] if layout.rows else []
    # Before version 5, an item was known only by its place in the last reading.
    unknown = any("read" not in entry.written for entry in entries)
    last_rows = [r for one in saved.memory["records"] if unknown for r in layout.rows_of(one)]
    last_read = {key_of(row.cells, layout): row.cells for row in last_rows}
    by_record = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: _number_of(entry.written) or 0):
        key = key_of(entry.written["cells"], layout)
        if "read" not in entry.written:
            read = layout.content_of(last_read.get(key, entry.written["cells"]))
            entry.written = {**entry.written, "read": read}
        by_record[(renamed.get(key[0], key[0]), *key[1 : layout.record_keys])].append(entry)
    return by_record


def _deleted(saved: Saved, layout: TableLayout) -> Iterator[Written]:
    """The items deleted earlier and since. To delete a row that was adrift is only to tidy up."""
    present = {key_of(written["cells"], layout) for written in saved.matches if written}
    digests = {record["file"]: record["digest"] for record in saved.memory["records"]}
    since = [
        _as_deletion(one) | {"digest": digests.get(one["cells"]["file"])}
        for one in saved.memory["written"]
        if key_of(one["cells"], layout) not in present and _number_of(one) is not None
    ]
    for cells in saved.memory["deleted"] + since:
        keys = {name: cells[name] for name in layout.keys}
        written = Written(
            cells=keys, typed=[], digest=cells.get("digest", digests.get(keys["file"]))
        )
        written["is_away"] = cells.get("is_away", False)
        yield {**written, "read": cells["read"]} if cells.get("read") else written


def _as_deletion(written: Written) -> Cells:
    keys = {name: cell for name, cell in written["cells"].items() if name in KEYS}
    away = {"is_away": True} if written.get("is_away") else {}
    return keys | away | {"read": written.get("read"), "digest": written["digest"]}


def _own_formulas(cells: Cells, layout: TableLayout) -> Cells:
    own = cells.keys() - layout.values.keys()
    return {name: cells[name] for name in own if isinstance(cells[name], Verbatim)}


def _number_of(written: Written) -> int | None:
    number = text_of(written["cells"].get("item", 0))
    return int(number) if number.isdecimal() else None


def _adopted(found: Cells, ours: Row, layout: TableLayout) -> Written:
    filled = {name: cell for name, cell in found.items() if text_of(cell)}
    own = filled.keys() - {*layout.keys, "needs_review"}
    typed = [name for name in own if text_of(found[name]) != text_of(ours.cells.get(name), name)]
    digest = ours.record["digest"] if ours.record else None
    content = layout.content_of(found)
    return Written(
        cells=ours.cells | filled, typed=[WHOLE_ROW, *typed], digest=digest, read=content
    )


def _corrected(
    record: Record, as_read: Row, written: Written, found: Cells, layout: TableLayout
) -> Row:
    typed = [name for name in written["typed"] if name in found or name in layout.values]
    unsure = [name for name in written.get("unsure", []) if name in layout.values]
    row = as_read.with_corrections([n for n in layout.values if n in typed and n not in unsure])
    if row.cells["run_id"] != written["cells"].get("run_id"):  # A new reading is not signed off.
        written["typed"] = [name for name in written["typed"] if name != "needs_review"]
        typed = [name for name in typed if name != "needs_review"]
    for name, cell in found.items():
        row.cells.setdefault(name, cell)
    row.cells |= {name: _as_typed(name, written, found) for name in typed}
    if "needs_review" in typed:  # Whatever they put there but "true" signs the row off.
        row.cells["needs_review"] = says("true", text_of(row.cells["needs_review"]))
    for name in unsure:
        row.flag(name, RESPELT.format(column=name, read=text_of(as_read.cells[name])))
    if written["digest"] != record["digest"]:
        for name in set(typed) - {"needs_review", *_own_formulas(found, layout)}:
            row.flag(name if name in layout.values else "file", SOURCE_CHANGED)
    if written.get("was_deleted") and not written["typed"]:
        row.flag("item", RETURNED)
    return row


def _as_typed(name: str, written: Written, found: Cells) -> object:
    """What they typed may have been respelt since, but a formula or a date keeps its kind."""
    has_a_kind = isinstance(found.get(name), Verbatim | date | time | timedelta)
    return found[name] if has_a_kind else written["cells"].get(name, found.get(name))


def _kept_beside(written: Written, found: Cells, keys: Cells) -> Row:
    if _number_of(written) is not None:  # It has only now lost its item, so nobody has seen that.
        written["typed"] = [name for name in written["typed"] if name != "needs_review"]
    ours = {name: _as_typed(name, written, found) for name in found if name in written["cells"]}
    row = Row(found | ours | keys | {"run_id": written["cells"].get("run_id")})
    review = text_of(row.cells.get("needs_review"))
    if "needs_review" not in written["typed"] or says("true", review):
        row.flag("item", ITEM_LOST)
    return row


def _insert(fresh: list[Row], rows: list[Row], saved: Saved) -> None:
    """New rows go into the lines that a formula was filled down to, and then at the bottom."""
    first = 1 + max((at for at, written in enumerate(saved.matches) if written), default=-1)
    waiting = (
        line
        for line in range(first, len(rows))
        if _is_waiting(rows[line], saved.sheet.first_row + line)
    )
    for row in fresh:
        if (line := next(waiting, None)) is None:
            rows.append(row)
        else:
            formulas = {name: cell for name, cell in rows[line].cells.items() if text_of(cell)}
            row.cells = formulas | row.cells
            rows[line] = row


def _is_waiting(row: Row, number: int) -> bool:
    """It holds only formulas about its own line, as =C9*2 is in line 9. A total is about others."""
    filled = [cell for cell in row.cells.values() if text_of(cell)]
    about_itself = re.compile(rf"[A-Z]{number}(?!\d)|\[@|#This Row")
    are_formulas = (isinstance(cell, Verbatim) and about_itself.search(cell) for cell in filled)
    return bool(filled) and all(are_formulas)
