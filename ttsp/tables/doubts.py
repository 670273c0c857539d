"""What a person should check in a table, for a cell's note and for the batch's page."""

from collections.abc import Iterator
from functools import partial

from PIL import Image

from ..media.images.store import ImageStore
from ..records import FieldResult
from ..report.batch_page import CROP_SIDE, Doubt
from ..results.annotate import evidence_crop
from ..results.presenter import SEEN_BY_SOME, describe_reading
from ..runs.stores import open_store
from ..settings import Settings
from .cells import text_of
from .layout import UNSURE, Row, Sheet
from .record import CUT_SHORT, Record, is_within

MOST_LINES_IN_A_NOTE = 6


def describe_cell(row: Row, column: str) -> str:
    """Why the cell is doubtful, or nothing. What concerns the whole row goes with `file`."""
    if row.cells.get("needs_review") is not True:
        return ""
    lines = [row.flags[column]] if column in row.flags else []
    if row.record:
        lines += _troubles(row) if column == "file" else []
        lines += [f"{name}: {_why(row.record, name)}" for name in row.doubts.get(column, [])]
    return "\n".join(lines[:MOST_LINES_IN_A_NOTE])


def _troubles(row: Row) -> list[str]:
    warnings = text_of(row.cells["warnings"], "warnings")
    serious = [warning for warning in (*CUT_SHORT.values(), UNSURE) if warning in warnings]
    return [row.cells["error"], *serious] if row.cells["error"] else serious


def _why(record: Record, name: str) -> str:
    note = record["doubt_notes"].get(name, "")
    if name in record["fields"]:
        return describe_reading(record["fields"][name], note)
    return note or (SEEN_BY_SOME if name in record["doubts"] else "it was not read")


def doubts_in(sheet: Sheet, settings: Settings) -> Iterator[Doubt]:
    """A field that is repeated on the rows of a list is named once."""
    seen = set()
    for number, row in enumerate(sheet.rows, sheet.first_row):
        for why in dict.fromkeys(row.flags.values()):
            yield Doubt(row.cells["file"], number, "", None, why, None)
        if row.record is None or row.cells["needs_review"] is not True:
            continue
        record = row.record
        for name in ["", *(name for names in row.doubts.values() for name in names)]:
            why = _why(record, name) if name else " ".join(_troubles(row))
            if not why or (place := (record["file"], record["page"], name)) in seen:
                continue
            seen.add(place)
            field = record["fields"].get(name)
            crop = partial(_crop, record, name, field, settings) if field else None
            yield Doubt(record["file"], number, name, field, why, crop)


def _crop(record: Record, name: str, field: FieldResult, settings: Settings) -> Image.Image:
    """Where the field was read, or else its whole page."""
    readings = record["readings"]
    owners = (one for one in readings if any(is_within(name, outer) for outer in one["shapes"]))
    reading = next(owners, readings[0])
    picture = reading["pictures"][str(field["image"] or 0)]
    store = ImageStore(open_store(settings).files(reading["run_id"]), settings)
    try:
        return evidence_crop(store, picture, field["box"] or [0, 0, *picture["size"]], CROP_SIDE)
    finally:
        store.release([picture])
