"""What a person has done to a table since TTSP wrote it."""

from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError
from .cells import Author, in_ascii, plain, text_of
from .layout import Cells, Sheet, TableLayout
from .memory import WHOLE_ROW, Memory, Written

Key = tuple[str, ...]
Judge = Callable[[object, object, str], Author]
"""Who made a saved cell out of a written one, in that column."""
Pairs = list[tuple[Cells, Cells]]
"""Rows as they were written, and as they were saved."""


@dataclass(frozen=True)
class Saved:
    """The table as it was found."""

    sheet: Sheet
    memory: Memory
    matches: list[Written | None]
    """For each row, what was written there and typed since. A person's own row has nothing."""


def key_of(cells: Cells, layout: TableLayout) -> Key:
    return tuple(text_of(cells.get(name)).strip().removesuffix(".0") for name in layout.keys)


def find_edits(
    sheet: Sheet, memory: Memory, layout: TableLayout, judge_for: Callable[[Sheet, Pairs], Judge]
) -> Saved:
    rows = list(zip(_match(sheet, memory, layout), sheet.rows, strict=True))
    judge = judge_for(sheet, [(written["cells"], row.cells) for written, row in rows if written])
    # They typed with the file in mind that the table then showed.
    last_read = {record["file"]: record["digest"] for record in memory["records"]}
    matches = [
        written and _with_typing(written, row.cells, layout, judge, last_read)
        for written, row in rows
    ]
    for row, written in zip(sheet.rows, matches, strict=True):
        if written and row.has_a_note:
            written["typed"] = sorted({*written["typed"], WHOLE_ROW})
    return Saved(sheet, memory, matches)


def _match(sheet: Sheet, memory: Memory, layout: TableLayout) -> list[Written | None]:
    exact = {key_of(written["cells"], layout): written for written in memory["written"]}
    # Saving may respell a name too, or turn the letters that its code page lacks into "?".
    respelt = {tuple(map(plain, key)): written for key, written in exact.items()}
    respelt = {tuple(map(in_ascii, key)): written for key, written in exact.items()} | respelt
    checks = {key_of(cells, layout): cells for cells in sheet.bookkeeping()}
    matches, seen = [], set()
    for row in sheet.rows:
        key = key_of(row.cells, layout)
        written = exact.get(key) or respelt.get(
            tuple(map(in_ascii if "?" in key[0] else plain, key))
        )
        if written and id(written) in seen:
            raise InputError(
                f"two rows are for {', '.join(key)}. In a row of your own, leave "
                f"`{layout.keys[-1]}` empty"
            )
        if written and _is_of_another_reading(checks.get(key, {}), written["cells"]):
            raise InputError(
                f"its row for {key[0]} is of another reading than TTSP last wrote, so it seems to "
                "be an older copy. To go on from that copy, remove the .ttsp file beside it"
            )
        seen.add(id(written))
        matches.append(written)
    if exact and sheet.rows and not any(matches):
        raise InputError("none of its rows names a file that TTSP has read")
    return matches


def _is_of_another_reading(saved: Cells, written: Cells) -> bool:
    """A file that could not be read has an error, and no run."""
    run_id, error = (text_of(saved.get(name)).strip() for name in ("run_id", "error"))
    return bool(run_id or error) and run_id != text_of(written.get("run_id"))


def _with_typing(
    written: Written,
    saved: Cells,
    layout: TableLayout,
    judge: Judge,
    last_read: dict[str, str | None],
) -> Written:
    before = written["cells"]
    authors = {
        name: judge(before.get(name), cell, name)
        for name, cell in saved.items()
        if name not in layout.keys and (name != "needs_review" or text_of(cell))
    }
    unsure = {name for name in layout.values if authors.get(name) == "either"}
    typed = {name for name, author in authors.items() if author == "person"}
    typed |= {name for name in authors.keys() - layout.columns if authors[name] == "either"}
    if not (typed or unsure):
        return written
    # A sign-off answers for the cells that were flagged at the time, and for no later one.
    still_unsure = set() if "needs_review" in typed else set(written.get("unsure", [])) - typed
    all_typed = {*written["typed"], *typed, *unsure} - ({"needs_review"} if unsure else set())
    return {
        **written,
        "cells": before | {name: saved[name] for name in typed | unsure},
        "typed": sorted(all_typed),
        "unsure": sorted(still_unsure | unsure),
        "digest": last_read.get(before["file"]) if typed else written["digest"],
    }
