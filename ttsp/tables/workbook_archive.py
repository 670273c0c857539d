"""What openpyxl drops from a workbook, found and put back through the parts of its archive."""

import io
import posixpath
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse, tostring
from zipfile import ZIP_DEFLATED, ZipFile

from .layout import WouldLose

Parts = dict[str, bytes]
WORKBOOK = "xl/workbook.xml"
_LINK = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
# A spreadsheet makes these anew, or they only point to parts that are compared for themselves.
_HARMLESS = {
    *("calcChain", "printerSettings", "thumbnail", "person", "sharedStrings", "hyperlink"),
    *("vmlDrawing", "drawing", "wsDr", "custom-properties", "sst", "si"),
    *("phoneticPr", "ignoredErrors", "ignoredError", "extLst", "headerFooter"),
    *("sortState", "sortCondition", "_xlnm._FilterDatabase"),
    *("comments", "legacyDrawing", "f", "is", "t"),  # An update may remove the last of these.
}
_COMPARED = re.compile(r"xl/(?!workbook\.|styles|comments|theme/|calcChain|persons/).*\.xml")
IN_WORDS = {
    "sheetMetadata": "formulas that spill",
    "sparklineGroups": "sparklines",
    "FeaturePropertyBag": "checkboxes",
    "ctrlProp": "form controls",
    "threadedComment": "threaded comments",
    "sp": "shapes",
    "chart": "charts",
    "button": "buttons",
    "_xlnm.Print_Area": "print area",
    "_xlnm.Print_Titles": "print titles",
}


def parts_of(file: Path | io.BytesIO) -> Parts:
    with ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_parts(parts: Parts, path: Path) -> None:
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def links_of(parts: Parts, name: str) -> Iterator[tuple[str, str, str]]:
    """The id, the kind and the name of each part that this one points to."""
    folder, file = posixpath.split(name)
    for link in fromstring(parts.get(f"{folder}/_rels/{file}.rels", b"<none/>")):
        target = posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))
        if target[1:] in parts:
            yield link.get("Id", ""), link.get("Type", "").rpartition("/")[2], target[1:]


def sheets_of(parts: Parts) -> dict[str, str]:
    """The names of the sheets' parts, by their titles."""
    targets = {link: name for link, _, name in links_of(parts, WORKBOOK)}
    sheets = fromstring(parts.get(WORKBOOK, b"<none/>")).iterfind(".//{*}sheet")
    return {s.get("name", ""): targets[s.attrib[_LINK]] for s in sheets if s.get(_LINK) in targets}


def stored_numbers(parts: Parts, title: str) -> dict[str, float]:
    """A sheet's numbers as its file has them, by their cells' addresses."""
    numbers = {}
    for cell in fromstring(parts[sheets_of(parts)[title]]).iterfind(".//{*}c"):
        if cell.get("t", "n") == "n" and (text := cell.findtext("{*}v")):
            numbers[cell.get("r", "")] = int(text) if text.isdecimal() else float(text)
    return numbers


def restore_notes(original: Parts, saved: Parts) -> None:
    """Give notes back their size, their place and their lettering."""
    restorers = {"vmlDrawing": _restore_boxes, "comments": _restore_lettering}
    earlier_sheets = sheets_of(original)
    for title, sheet in sheets_of(saved).items():
        earlier = {
            kind: name for _, kind, name in links_of(original, earlier_sheets.get(title, ""))
        }
        for _, kind, name in links_of(saved, sheet):
            if kind in restorers and kind in earlier:
                root = fromstring(saved[name])
                restorers[kind](fromstring(original[earlier[kind]]), root)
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


def check_for_losses(original: Parts, saved: Parts) -> None:
    """The two files are compared, so no list of features can fall out of date."""
    lost = [name for name in _inventory(original) - _inventory(saved) if name not in _HARMLESS]
    kinds = dict.fromkeys(name.partition(":")[0] for name in lost)
    if known := [IN_WORDS[name] for name in kinds if name in IN_WORDS]:
        raise WouldLose(" and ".join(f"its {words}" for words in known))
    if lost:
        raise WouldLose(f"a part of it that the file calls `{lost[-1]}`")


def _inventory(parts: Parts) -> Counter[str]:
    """The kinds of its parts, its defined names, and the elements in its sheets and drawings."""
    names = fromstring(parts.get(WORKBOOK, b"<none/>")).iterfind(".//{*}definedName")
    found = Counter(name.get("name", "") for name in names)
    for name, data in parts.items():
        if name.endswith(".rels"):
            found.update(link.get("Type", "").rpartition("/")[2] for link in fromstring(data))
        elif name.endswith(".vml"):
            found["button"] += _has_more_than_notes(data)
        elif _COMPARED.fullmatch(name):
            found |= Counter(_elements_in(name, data))
    return found


def _elements_in(name: str, data: bytes) -> set[str]:
    tags = set()
    for _, element in iterparse(io.BytesIO(data)):
        if element.attrib or element.text or len(element):
            tags.add(element.tag.rpartition("}")[2])
        element.clear()
    is_of_a_chart = name.startswith("xl/charts/") or "graphicFrame" in tags
    own = tags - _HARMLESS - IN_WORDS.keys() if is_of_a_chart else set()
    return {f"chart:{tag}" if tag in own else tag for tag in tags}


def _has_more_than_notes(drawing: bytes) -> bool:
    try:
        shapes = fromstring(drawing).iterfind(".//{*}ClientData")
    except ParseError:  # Excel leaves the line breaks of a button's text unclosed.
        return True
    return any(shape.get("ObjectType") != "Note" for shape in shapes)
