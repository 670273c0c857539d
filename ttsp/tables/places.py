"""A file is known by where it really is. The name in its row is only a label."""

import os
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .files import digest_of
from .memory import Memory
from .reading import Extraction
from .record import Record


def relocate(memory: Memory, folder: Path) -> None:
    """Files that were moved or copied together with the table are known at their new place."""
    if (before := memory.get("folder")) == str(folder):
        return
    moved = {}
    for record in memory["records"]:
        relative = os.path.relpath(record["path"], before) if before else record["file"]
        there = Path(os.path.realpath(folder / relative))
        has_left = before is not None and not Path(record["path"]).exists()
        if there.is_file() and (has_left or _has_same_content(there, record)):
            moved[record["path"]] = str(there)
            record["path"] = str(there)
    for written in memory["written"]:
        if "path" in written:
            written["path"] = moved.get(written["path"], written["path"])
    memory["folder"] = str(folder)


def _has_same_content(file: Path, record: Record) -> bool:
    try:
        return str(file) == record["path"] or digest_of(file) == record["digest"]
    except InputError:
        return False


def labelled(outcomes: list[Extraction], memory: Memory, folder: Path) -> list[Extraction]:
    """A file keeps its label. A new one is labelled as it was named, if that label is free."""
    labels = {one["path"]: one["cells"]["file"] for one in memory["written"] if "path" in one}
    labels |= {record["path"]: record["file"] for record in memory["records"]}
    for outcome in outcomes:
        if outcome.replaces and outcome.replaces["path"] != outcome.record["path"]:
            labels.pop(outcome.replaces["path"], None)
    taken = set(labels.values())
    for record in (outcome.record for outcome in outcomes):
        if (path := record["path"]) not in labels:
            choices = (record["file"], os.path.relpath(path, folder), path, f"{path} (new)")
            labels[path] = next(choice for choice in choices if choice not in taken)
            taken.add(labels[path])
    return [replace(o, record={**o.record, "file": labels[o.record["path"]]}) for o in outcomes]


def current_records(
    fresh: list[Extraction], earlier: list[Record], is_a_shard: bool
) -> list[Record]:
    """The fresh records, and those of other commands whose files are still as they were."""
    records = {(one.record["path"], one.record["page"]): one.record for one in fresh}
    digests = {record["path"]: record["digest"] for record in records.values()}
    left = {one.replaces["path"] for one in fresh if one.replaces} - digests.keys()
    for record in earlier:
        path = record["path"]
        # A shard cannot tell a file that is gone from one on another machine.
        is_there = (is_a_shard or Path(path).exists()) and path not in left
        if is_there and digests.get(path, record["digest"]) == record["digest"]:
            records.setdefault((path, record["page"]), record)
    return list(records.values())
