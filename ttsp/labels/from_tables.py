"""The labels in a table of `ttsp extract`: the cells typed, and the rows signed off."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..answers.nested import Path as FieldPath
from ..errors import InputError
from ..fields.schema import Schema
from ..media.images.store import ImageStore
from ..runs.manifest import Manifest, read_manifest
from ..runs.stores import open_store
from ..settings import Settings
from ..tables.cells import Verbatim, says, text_of
from ..tables.edits import key_of
from ..tables.layout import Cells, TableLayout
from ..tables.memory import Written, memory_file, recall
from ..tables.record import Record, only
from ..tables.table import Table
from .label import NOT_REVIEWED, Label

PRUNED = "whose stored run is gone, and its question and picture with it"
Line = tuple[Cells, Written | None]
"""A row as it was saved, and what TTSP knows of it. It knows nothing of a person's own row."""


def labels_of_table(path: Path, settings: Settings) -> Iterator[Label]:
    """A correction is made because a cell was doubted or wrong, so every label is marked."""
    memory, store = recall(path), open_store(settings)
    if memory is None:
        raise InputError(f"{memory_file(path)} is missing, so nothing tells what a person typed.")
    run_ids = {one["run_id"] for record in memory["records"] for one in record["readings"]}
    runs = {name: run for name in run_ids if (run := read_manifest(store, name))}
    if not runs:
        raise InputError(f"No run of {path} is stored in {settings.home}. Set TTSP_HOME.")
    schema = _schema_of(memory["records"], runs)
    layout = TableLayout(schema, memory["rows_from"], "page" in memory["keys"])
    saved = Table(path, layout, settings).saved()
    lines: dict[tuple[str, ...], list[Line]] = {}
    for row, written in zip(saved.sheet.rows, saved.matches, strict=True):
        key = key_of(written["cells"] if written else row.cells, layout)
        lines.setdefault(key[: layout.record_keys], []).append((row.cells, written))
    for record in (record for record in memory["records"] if record["readings"]):
        key = key_of(layout.rows_of(record)[0].cells, layout)[: layout.record_keys]
        answer = _confirmed(lines.get(key, []), record, layout)
        reading = record["readings"][-1]
        images = ImageStore(store.files(reading["run_id"]), settings)
        label = Label("", [reading["pictures"]["0"]], images, answer)
        if not answer or reading["run_id"] not in runs:
            yield replace(label, why_not=PRUNED if answer else NOT_REVIEWED)
            continue
        question, own = runs[reading["run_id"]]["question"], _narrowed(schema, answer)
        is_whole = record["page"] is None
        yield replace(label, question=question, schema=own, is_of_whole_files=is_whole)


def _schema_of(records: list[Record], runs: dict[str, Manifest]) -> Schema:
    """A field that was added later has a run of its own."""
    schema: Schema = {}
    for reading in (one for record in records for one in record["readings"]):
        if own := reading["run_id"] in runs and runs[reading["run_id"]].get("answer_schema"):
            members = schema.get("properties", {}) | only(own, reading["shapes"])["properties"]
            schema = own | schema | {"properties": members}
    return schema


def _confirmed(lines: list[Line], record: Record, layout: TableLayout) -> dict[str, Any]:
    """A list is confirmed only as a whole, since an item that is left out would count as none."""
    depth, answer = len(layout.list_path), dict[str, Any]()
    of_items = [n for n, at in layout.values.items() if depth and at[:depth] == layout.list_path]
    vouched = [_vouched_for(line, record, layout) for line in lines]
    for cells in vouched:
        for name in [name for name in cells if name not in of_items]:
            _put(answer, layout.values[name], cells[name])
    if of_items and vouched and all(cells.keys() >= set(of_items) for cells in vouched):
        items = []
        for cells in (cells for cells in vouched if any(cells[n] is not None for n in of_items)):
            holder: dict[str, Any] = {}
            for name in of_items:
                _put(holder, ("item", *layout.values[name][depth:]), cells[name])
            items.append(holder["item"])
        _put(answer, layout.list_path, items)
    return answer


def _vouched_for(line: Line, record: Record, layout: TableLayout) -> dict[str, Any]:
    """The values that a person typed in this row, or all of them if they signed it off."""
    found, written = line
    if written is None:
        cells = {name: found.get(name) for name in layout.values}
        depth = len(layout.list_path)
        names = [name for name, at in layout.values.items() if at[:depth] == layout.list_path]
    elif written["digest"] != record["digest"] or "old" in text_of(found.get("item")):
        return {}  # They looked at another file, or at an item that is no longer read.
    else:
        cells, typed = written["cells"], set(written["typed"]) - set(written.get("unsure", []))
        review = text_of(found.get("needs_review"))
        is_signed_off = "needs_review" in typed and review and not says("true", review)
        names = [
            name for name in layout.values if name in typed or (is_signed_off and name in cells)
        ]
    return {
        name: _value_in(cells[name]) for name in names if not isinstance(found.get(name), Verbatim)
    }


def _value_in(cell: object) -> Any:
    if isinstance(cell, bool | int | float | list | dict):
        return cell
    text = text_of(cell).strip()
    if text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    return text or None


def _put(answer: dict[Any, Any], path: FieldPath, value: Any) -> None:
    for step in path[:-1]:
        answer = answer.setdefault(step, {})
    answer[path[-1] if path else "value"] = value


def _narrowed(schema: Schema, answer: Any) -> Schema:
    """Only the fields that have a label are asked for."""
    if not isinstance(answer, dict) or "properties" not in schema:
        return schema
    kept = only(schema, answer)
    members = {name: _narrowed(part, answer[name]) for name, part in kept["properties"].items()}
    return kept | {"properties": members}
