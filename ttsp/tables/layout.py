"""A table's columns, and the row that TTSP would write for a record."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..answers.nested import Path, dotted
from ..errors import InputError
from ..fields.schema import Schema
from ..fields.shapes import branch_for, part_of
from ..records import FieldResult
from .record import Record, fields_to_read, is_within, shapes_of, was_cut_short

DETAILS = ("share", "page", "verified")
UNSURE = "The confidence of this reading is below --min-confidence."
CLOSING = ("doubts", "error", "warnings", "run_id", "corrected")
Cells = dict[str, Any]


@dataclass
class Row:
    cells: Cells
    record: Record | None = None
    """A row that a person added has none."""
    item: int | None = None
    doubts: dict[str, list[str]] = field(default_factory=dict)
    """The doubtful fields, under the column that holds them."""


@dataclass
class Sheet:
    columns: list[str]
    rows: list[Row]
    above: list[list[object]] = field(default_factory=list)
    """The lines that a person has put above the headings, such as a title."""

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
        self.keys = [
            key for key, is_used in (("file", True), ("page", per_page), ("item", rows)) if is_used
        ]
        """The columns that tell the rows apart."""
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

    def items_of(self, record: Record) -> list[int | None]:
        """A record whose list is empty still has a row."""
        items = value_at(record["value"], self.list_path) if self.rows else None
        return list(range(len(items))) if items and isinstance(items, list) else [None]

    def key_cells(self, record: Record, item: int | None) -> Cells:
        cells = {
            "file": record["file"],
            "page": record["page"],
            "item": 0 if item is None else item + 1,
        }
        return {name: cells[name] for name in self.keys}

    def row(self, record: Record, item: int | None, corrected: Collection[str] = ()) -> Row:
        row = Row(self.key_cells(record, item), record, item)
        doubts = self._doubts(record, item)
        for column, path in self.values.items():
            path = self._of_item(path, item)
            name = dotted(path)
            own = [doubt for doubt in doubts if is_within(doubt, name)]
            parts = [part for key, part in record["fields"].items() if is_within(key, name)]
            if column in corrected:
                doubts, parts = [doubt for doubt in doubts if doubt not in own], []
            elif own:
                row.doubts[column] = own
            # A field has its reading there even if that broke the schema.
            read = record["fields"].get(name)
            row.cells[column] = read["value"] if read else value_at(record["value"], path)
            row.cells |= {f"{column}.{key}": cell for key, cell in _details(parts).items()}
        in_no_column = [d for d in doubts if not any(d in own for own in row.doubts.values())]
        if in_no_column:
            row.doubts["file"] = in_no_column
        least = min((one.get("confidence", 1) for one in record["readings"]), default=1)
        is_unsure = least < self._min_confidence and not record["error"]
        row.cells |= {
            "needs_review": bool(doubts or is_unsure or record["error"] or was_cut_short(record)),
            "doubts": doubts,
            "error": record["error"],
            "warnings": [*record["warnings"], UNSURE] if is_unsure else list(record["warnings"]),
            "run_id": " ".join(reading["run_id"] for reading in record["readings"]) or None,
            "corrected": [column for column in self.values if column in corrected],
        }
        return row

    def _of_item(self, path: Path, item: int | None) -> Path:
        depth = len(self.list_path)
        is_of_the_list = item is not None and path[:depth] == self.list_path
        return (*self.list_path, item or 0, *path[depth:]) if is_of_the_list else path

    def _doubts(self, record: Record, item: int | None) -> list[str]:
        """The record's, with any field that it lacks, and without those of its other items."""
        others = [f"{self.rows}.{other}" for other in self.items_of(record) if other != item]
        doubts = [d for d in record["doubts"] if not any(is_within(d, other) for other in others)]
        return doubts + (fields_to_read(record, self.shapes) if record["value"] else [])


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


def _details(parts: list[FieldResult]) -> Cells:
    """For a list: its least share, its pages, and whether all that could be checked was found."""
    checks = [part["verified"] for part in parts if part["verified"] is not None]
    pages = sorted({part["page"] for part in parts if part["page"]})
    return {
        "share": round(min(part["share"] for part in parts), 3) if parts else None,
        "page": " ".join(map(str, pages)),
        "verified": all(checks) if checks else None,
    }
