"""Random histories of edits, deletions, sorts, own columns, files that leave, and new readings."""

import csv
import random
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, product
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.tables.sheets import read
from ttsp import Settings
from ttsp.tables.layout import TableLayout
from ttsp.tables.record import shapes_of
from ttsp.tables.table import Table

ITEM = {"properties": {"name": {}, "amount": {}}}
SCHEMA = {"properties": {"lines": {"type": "array", "items": ITEM}}}
NAMES = ["Bolts", "Drill", "Nails", "Saw", "Tape"]


@contextmanager
def lines_of(table):
    """The rows as a person sees them. What they do to the list is saved."""
    if table.suffix == ".csv":
        heading, *lines = csv.reader(table.read_text("utf-8-sig").splitlines())
    else:
        sheet = load_workbook(table)["Values"]
        heading, *lines = sheet.values
    rows = [dict(zip(heading, line, strict=True)) for line in lines if any(line)]
    yield rows
    heading = list(rows[0]) if rows else heading
    if table.suffix == ".csv":
        with table.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([heading, *(row.values() for row in rows)])
    else:
        sheet.delete_rows(1, sheet.max_row)
        for number, row in enumerate([dict(enumerate(heading)), *rows], 1):
            for at, cell in enumerate(row.values(), 1):
                sheet.cell(number, at, cell)
        sheet.parent.save(table)


class History:
    def __init__(self, seed, suffix):
        self.chance, self.numbers = random.Random(seed), count(1000)
        self.table = Table(Path(f"t{suffix}"), TableLayout(SCHEMA, "lines", False), Settings())
        self.readings, self.typed, self.deleted = {}, {}, set()
        self.notes = set()

    def read_again(self, file):
        """An item may come twice, and its amount may be misread."""
        names = self.chance.choices(NAMES, k=self.chance.randint(1, 4))
        lines = [{"name": name, "amount": self.chance.choice([1, 1, 1, 2])} for name in names]
        outcome = read(file, f"run{next(self.numbers)}")
        run = outcome.record["readings"][0] | {"shapes": shapes_of(SCHEMA)}
        changes = {"value": {"lines": lines}, "fields": {}, "doubts": [], "readings": [run]}
        self.readings[file] = replace(outcome, record=outcome.record | changes | {"digest": file})

    def act(self, rows):
        action, row = (
            self.chance.choice(["edit", "edit", "delete", "sort", "note", "drop the notes"]),
            self.chance.choice(rows),
        )
        if action == "sort":
            self.chance.shuffle(rows)
            return
        if action == "drop the notes":
            self.notes.clear()
            for one in rows:
                one.pop("note", None)
            return
        if action == "note":
            for one in rows:
                one.setdefault("note", None)
            self.notes.discard(row["note"])
            row["note"] = f"note {next(self.numbers)}"
            self.notes.add(row["note"])
            return
        self.typed.pop(int(row["lines.amount"]), None)
        if action == "edit":
            row["lines.amount"] = next(self.numbers)
            self.typed[row["lines.amount"]] = row["file"], row["lines.name"]
        elif len(rows) > 1:
            rows.remove(row)
            self.notes.discard(row.get("note"))
            self.deleted.add((row["file"], row["lines.name"]))
        else:
            row["lines.amount"] = 1

    def update_without(self, file):
        """The file is away for one run."""
        Path(file).unlink()
        self.table.update([one for name, one in self.readings.items() if name != file], False)
        Path(file).touch()

    def update(self):
        _, sheet = self.table.update(list(self.readings.values()), is_a_shard=False)
        return [row.cells for row in sheet.rows if row.cells.get("file")]


def item_in(row):
    return row["file"], row["lines.name"], int(row["lines.amount"])


@pytest.mark.parametrize(
    ("seed", "suffix"), [*product(range(12), [".csv"]), *product(range(4), [".xlsx"])]
)
def test_every_typed_value_stays_beside_its_item_or_in_a_flagged_row(seed, suffix):
    history = History(seed, suffix)
    for _ in range(12):
        history.read_again(history.chance.choice(["a.pdf", "b.pdf", "c.pdf"]))
        rows = history.update()
        if history.chance.random() < 0.3:
            before = history.update()  # A row that was kept only for a dropped note now goes.
            history.update_without(history.chance.choice(list(history.readings)))
            rows = history.update()
            assert sorted(map(item_in, rows)) == sorted(map(item_in, before))
        assert {row["note"] for row in rows if row.get("note")} == history.notes
        typed = [row for row in rows if int(row["lines.amount"]) >= 1000]
        places = {int(row["lines.amount"]): (row["file"], row["lines.name"]) for row in typed}
        assert places == history.typed
        for file, outcome in history.readings.items():
            own = {row["item"]: row for row in rows if row["file"] == file}
            for number, line in enumerate(outcome.record["value"]["lines"], 1):
                if number in own:
                    assert own.pop(number)["lines.name"] == line["name"]
                else:
                    assert (file, line["name"]) in history.deleted
            assert all(row["needs_review"] is True for row in own.values())
        with lines_of(history.table.path) as rows:
            for _ in range(history.chance.randint(0, 3)):
                history.act(rows)
