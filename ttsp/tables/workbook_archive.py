"""A workbook as the parts of its archive, for what openpyxl does not keep."""

import io
import posixpath
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import fromstring
from zipfile import ZIP_DEFLATED, ZipFile

Parts = dict[str, bytes]
WORKBOOK = "xl/workbook.xml"
_LINK = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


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
