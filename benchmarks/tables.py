"""The CPU time of updating a table whose one file has many doubtful items."""

import time
from collections.abc import Iterator
from pathlib import Path

from ttsp import Settings
from ttsp.tables.layout import TableLayout
from ttsp.tables.reading import Extraction
from ttsp.tables.record import shapes_of, unread
from ttsp.tables.table import Table

from .figure import Figure, sized

ITEM = {"properties": {"name": {}, "price": {}}}
SCHEMA = {"properties": {"lines": {"type": "array", "items": ITEM}}}


def _doubtful(file: Path, items: int) -> Extraction:
    lines = [{"name": f"Part {at}", "price": f"{at}.50"} for at in range(items)]
    unsure = {"share": 0.5, "image": 0, "page": 1, "box": None, "verified": None}
    fields = {
        f"lines.{at}.{name}": {"value": value, "votes": {value: 0.5, "7": 0.5}, **unsure}
        for at, line in enumerate(lines)
        for name, value in line.items()
    }
    run = {"run_id": "run", "model": "none", "shapes": shapes_of(SCHEMA), "pictures": {}}
    read = {"value": {"lines": lines}, "fields": fields, "doubts": list(fields), "readings": [run]}
    return Extraction(unread(file, None) | read, "reused", None)


def _seconds_of_a_rerun(out: Path, items: int) -> float:
    table = Table(out, TableLayout(SCHEMA, "lines", per_page=False), Settings())
    outcomes, times = [_doubtful(out, items)], []
    for _ in range(4):
        start = time.process_time()
        table.records()
        _, sheet = table.update(outcomes, is_a_shard=False)
        times.append(time.process_time() - start)
    assert sum(row.cells["needs_review"] for row in sheet.rows) == items
    return min(times[1:])


def measure(folder: Path) -> Iterator[Figure]:
    for ending in (".csv", ".xlsx"):
        few, many = (
            _seconds_of_a_rerun(folder / f"{items}{ending}", items)
            for items in sized((200, 2000), (2, 20))
        )
        name = f"CPU of a rerun on 2,000 doubtful items ÷ 200, {ending}"
        yield Figure(name, many / few, f"{many:.2f} s, {few:.2f} s", at_most=15)
