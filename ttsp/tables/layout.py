"""A table's columns, and the row that TTSP would write for a record."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from ..answers.nested import Path, dotted
from ..errors import InputError
from ..fields.schema import Schema
from ..fields.shapes import branch_for, part_of
from ..records import FieldResult
from .cells import text_of
from .record import Record, fields_to_read, shapes_of, was_cut_short

KEYS = ("file", "page", "item")
DETAILS = ("share", "page", "verified")
UNSURE = "The confidence of this reading is below --min-confidence."
CLOSING = ("doubts", "error", "warnings", "run_id", "corrected")
Cells = dict[str, Any]
Names = dict[str, list[str]]


class WouldLose(Exception):
    """A table cannot be rewritten whole. The message names the part."""


@dataclass
class Row:
    cells: Cells
    record: Record | None = None
    """A row that a person added has none."""
    doubts: dict[str, list[str]] = field(default_factory=dict)
    """The doubtful fields, under the column that holds them."""
    flags: dict[str, str] = field(default_factory=dict)
    """Why a person's own work needs another look, by column."""
    has_a_note: bool = False
    """A person has put one on a cell of a workbook."""
    has_trouble: bool = False
    """The reading needs review, whatever becomes of its doubts."""

    def with_corrections(self, columns: list[str]) -> "Row":
        """A corrected cell has no doubt, no share and no page."""
        settled = {name for column in columns for name in self.doubts.get(column, [])}
        doubts = [name for name in self.cells["doubts"] if name not in settled]
        cells = self.cells | {"doubts": doubts, "corrected": columns}
        cells["needs_review"] = bool(doubts) or self.has_trouble
        for column in columns:
            cells |= _details(column, [])
        left = {column: names for column, names in self.doubts.items() if column not in columns}
        return Row(cells, self.record, left, has_trouble=self.has_trouble)

    def flag(self, column: str, why: str) -> None:
        self.flags[column] = why
        said = text_of(self.cells.get("warnings"), "warnings")
        if why not in said:
            before = self.cells.get("warnings")
            self.cells["warnings"] = [*(before if isinstance(before, list) else [said]), why]
        self.cells["needs_review"] = True


@dataclass
class Sheet:
    columns: list[str]
    rows: list[Row]
    above: list[list[object]] = field(default_factory=list)
    """The lines that a person has put above the headings, such as a title."""
    checks: list[Cells] | None = None
    """A workbook has its rows' run ids on a second sheet."""
    is_in_another_dialect: bool = False
    """A CSV has another separator or encoding than TTSP writes."""
    notices: list[str] = field(default_factory=list)
    """What the user should know about how it was written."""
    book: Any = None
    """The workbook that it was read from, which is slow to load again."""

    def bookkeeping(self) -> list[Cells]:
        return [row.cells for row in self.rows] if self.checks is None else self.checks

    @property
    def first_row(self) -> int:
        """Its number, as a spreadsheet counts."""
        return len(self.above) + 2


class TableLayout:
    def __init__(
        self, schema: Schema, rows: str | None, per_page: bool, min_confidence: float = 0
    ) -> None:
        self._min_confidence = min_confidence
        self.rows, self.shapes = rows, shapes_of(schema)
        self.keys = list(compress(KEYS, (True, per_page, rows)))
        """The columns that tell the rows apart."""
        self.record_keys = 2 if per_page else 1
        """So many of them name a record."""
        self.list_path = _path_of_list(schema, rows) if rows else ()
        self.values: dict[str, Path] = {}
        for path, shape in _leaves(schema, ()):
            is_spread = rows and path == self.list_path
            for leaf, _ in _leaves(part_of(shape, 0), path) if is_spread else [(path, shape)]:
                name = dotted(leaf) or "value"
                is_taken = name in (*self.keys, "needs_review", *CLOSING)
                self.values[f"{name}.value" if is_taken else name] = leaf

    @property
    def columns(self) -> list[str]:
        values = (c for name in self.values for c in (name, *(f"{name}.{d}" for d in DETAILS)))
        return [*self.keys, "needs_review", *values, *CLOSING]

    def content_of(self, cells: Cells) -> dict[str, str]:
        """The cells that say which item a row is."""
        depth = len(self.list_path)
        own = (name for name, path in self.values.items() if path[:depth] == self.list_path)
        return {name: text_of(cells.get(name)) for name in own} if self.rows else {}

    def rows_of(self, record: Record) -> list[Row]:
        """A record whose list is empty still has a row."""
        listed = value_at(record["value"], self.list_path) if self.rows else None
        items: Sequence[int | None] = range(len(listed)) if isinstance(listed, list) else []
        unread = fields_to_read(record, self.shapes) if record["value"] else []
        doubts, fields = _by_outer(record["doubts"] + unread), _by_outer(list(record["fields"]))
        of_items = {name for item in items for name in doubts[f"{self.rows}.{item}"]}
        shared = [name for name in doubts[""] if name not in of_items]
        return [
            self._row(record, item, shared + doubts[f"{self.rows}.{item}"], doubts, fields)
            for item in items or [None]
        ]

    def _row(
        self, record: Record, item: int | None, own: list[str], doubts: Names, fields: Names
    ) -> Row:
        keys: Cells = {"file": record["file"], "page": record["page"]}
        keys["item"] = 0 if item is None else item + 1
        row = Row({name: keys[name] for name in self.keys}, record)
        for column, path in self.values.items():
            path = self._of_item(path, item)
            name = dotted(path)
            if doubts[name]:
                row.doubts[column] = doubts[name]
            # A field has its reading there even if that broke the schema.
            read = record["fields"].get(name)
            row.cells[column] = read["value"] if read else value_at(record["value"], path)
            row.cells |= _details(column, [record["fields"][part] for part in fields[name]])
        in_a_column = {name for names in row.doubts.values() for name in names}
        if in_no_column := [name for name in own if name not in in_a_column]:
            row.doubts["file"] = in_no_column
        least = min((one.get("confidence", 1) for one in record["readings"]), default=1)
        is_unsure = least < self._min_confidence and not record["error"]
        row.has_trouble = bool(is_unsure or record["error"] or was_cut_short(record))
        row.cells |= {
            "needs_review": bool(own) or row.has_trouble,
            "doubts": own,
            "error": record["error"],
            "warnings": [*record["warnings"], UNSURE] if is_unsure else list(record["warnings"]),
            "run_id": " ".join(reading["run_id"] for reading in record["readings"]) or None,
            "corrected": [],
        }
        return row

    def _of_item(self, path: Path, item: int | None) -> Path:
        depth = len(self.list_path)
        is_of_the_list = item is not None and path[:depth] == self.list_path
        return (*self.list_path, item or 0, *path[depth:]) if is_of_the_list else path


def _by_outer(names: list[str]) -> Names:
    """`lines.0.price` is found under itself, `lines.0`, `lines` and the empty name."""
    index = defaultdict(list)
    for name in names:
        steps = name.split(".") if name else []
        for depth in range(len(steps) + 1):
            index[".".join(steps[:depth])].append(name)
    return index


def value_at(value: Any, path: Path) -> Any:
    for step in path:
        if isinstance(step, int):
            value = value[step]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


def _leaves(schema: Any, path: Path) -> Iterator[tuple[Path, Schema]]:
    """An object's members each get a column. A list stays in one cell, as JSON."""
    shape = schema if isinstance(schema, dict) else {}
    members = branch_for({}, shape).get("properties", {})
    if not members:
        yield path, shape
    for name, member in members.items():
        yield from _leaves(member, (*path, name))


def _path_of_list(schema: Schema, name: str) -> Path:
    lists = {
        dotted(path): path
        for path, shape in _leaves(schema, ())
        if "items" in branch_for([], shape) or "array" in shape.get("type", "")
    }
    if name not in lists:
        raise InputError(
            f"--rows names {name}, which is no list in the schema. "
            f"Its lists are: {', '.join(lists) or 'none'}."
        )
    return lists[name]


def _details(column: str, parts: list[FieldResult]) -> Cells:
    """For a list: its least share, its pages, and whether all that could be checked was found."""
    checks = [part["verified"] for part in parts if part["verified"] is not None]
    pages = sorted({part["page"] for part in parts if part["page"]})
    return {
        f"{column}.share": round(min(part["share"] for part in parts), 3) if parts else None,
        f"{column}.page": " ".join(map(str, pages)),
        f"{column}.verified": all(checks) if checks else None,
    }
