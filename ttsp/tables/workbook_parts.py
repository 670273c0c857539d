"""What openpyxl would drop from a workbook."""

import io
import re
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

from openpyxl import load_workbook

# A spreadsheet makes these anew, or they only point to parts that are compared for themselves.
_HARMLESS = {
    *("calcChain", "printerSettings", "thumbnail", "person", "sharedStrings", "hyperlink"),
    *("vmlDrawing", "drawing", "wsDr", "custom-properties", "sst", "si"),
    *("phoneticPr", "ignoredErrors", "ignoredError", "extLst", "headerFooter"),
    *("sortState", "sortCondition"),
}
_COMPARED = re.compile(r"xl/(?!workbook\.|styles|comments|theme/|calcChain|persons/).*\.xml")
IN_WORDS = {
    "sheetMetadata": "formulas that spill",
    "sparklineGroups": "sparklines",
    "FeaturePropertyBag": "checkboxes",
    "ctrlProp": "form controls",
    "threadedComment": "threaded comments",
    "sp": "shapes",
}


def part_that_would_be_lost(path: Path) -> str | None:
    """It is saved once unchanged, and compared, so no list of features can fall out of date."""
    copy = io.BytesIO()
    load_workbook(path, rich_text=True).save(copy)
    lost = [name for name in _inventory(path) - _inventory(copy) if name not in _HARMLESS]
    known = [IN_WORDS[name] for name in lost if name in IN_WORDS]
    if known or not lost:
        return " and ".join(f"its {words}" for words in known) or None
    return f"a part of it that the file calls `{lost[-1]}`"


def _inventory(file: Path | io.BytesIO) -> Counter[str]:
    """The kinds of its parts, and the names of the elements in its sheets, charts and drawings."""
    found = Counter[str]()
    with ZipFile(file) as archive:
        for name in archive.namelist():
            if not (name.endswith(".rels") or _COMPARED.fullmatch(name)):
                continue
            for _, element in iterparse(archive.open(name)):
                if name.endswith(".rels"):
                    found[element.get("Type", "").rpartition("/")[2]] += "Type" in element.attrib
                elif element.attrib or element.text or len(element):
                    found[element.tag.rpartition("}")[2]] = 1
                element.clear()
    return found
