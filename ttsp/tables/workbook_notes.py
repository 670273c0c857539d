"""Giving notes back their size, their place and their lettering, which openpyxl drops."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, fromstring, tostring

from .workbook_archive import Parts, links_of, sheets_of


def restore_notes(original: Parts, saved: Parts) -> None:
    earlier_sheets = sheets_of(original)
    for title, sheet in sheets_of(saved).items():
        earlier = {
            kind: name for _, kind, name in links_of(original, earlier_sheets.get(title, ""))
        }
        for _, kind, name in links_of(saved, sheet):
            if kind in _RESTORERS and kind in earlier:
                root = fromstring(saved[name])
                _RESTORERS[kind](fromstring(original[earlier[kind]]), root)
                saved[name] = tostring(root)


def _restore_boxes(earlier: Element, root: Element) -> None:
    def cell_of(shape: Element) -> tuple[str | None, str | None]:
        return shape.findtext(".//{*}Row"), shape.findtext(".//{*}Column")

    boxes = {cell_of(shape): shape for shape in earlier.iterfind("{*}shape")}
    for shape in root.iterfind("{*}shape"):
        if (box := boxes.get(cell_of(shape))) is not None:
            shape[:] = box[:]
            shape.attrib |= {key: box.attrib[key] for key in box.attrib.keys() - {"id", "type"}}


def _restore_lettering(earlier: Element, root: Element) -> None:
    def words(note: Element) -> str:
        return "".join(run.text or "" for run in note.iterfind(".//{*}t"))

    notes = {note.get("ref"): note for note in earlier.iterfind(".//{*}comment")}
    for note in root.iterfind(".//{*}comment"):
        if (same := notes.get(note.get("ref"))) is not None and words(same) == words(note):
            note[:] = same.findall("{*}text")


_RESTORERS: dict[str, Callable[[Element, Element], None]] = {
    "vmlDrawing": _restore_boxes,
    "comments": _restore_lettering,
}
