"""What openpyxl would drop from a workbook."""

import io
import re
from collections import Counter
from xml.etree.ElementTree import ParseError, fromstring, iterparse

from .workbook_archive import WORKBOOK, Parts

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


def part_that_would_be_lost(original: Parts, saved: Parts) -> str | None:
    """The two files are compared, so no list of features can fall out of date."""
    lost = [name for name in _inventory(original) - _inventory(saved) if name not in _HARMLESS]
    kinds = dict.fromkeys(name.partition(":")[0] for name in lost)
    known = [IN_WORDS[name] for name in kinds if name in IN_WORDS]
    if known or not lost:
        return " and ".join(f"its {words}" for words in known) or None
    return f"a part of it that the file calls `{lost[-1]}`"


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
