"""A row's images: base64, bytes, paths or URLs, checked and kept by digest."""

import base64
import hashlib
import re
from os.path import isfile
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...media.documents.pages import choose_pages, open_file, outline
from ...media.files import Folder
from ...media.images.decode import as_viewed, decode, open_image
from ...media.images.jpeg_xl import is_jpeg_xl
from ...media.images.sources import ImageSource, list_sources, read_source, source_name
from ...media.images.tiff import Tiff
from ...records import Source
from ...settings import Settings
from .formats.row import IMAGE, DataRow, as_id, as_list

LONGEST_REFERENCE = 64


def borrowed_from(row: DataRow) -> str | None:
    """VLMEvalKit stores a shared image once, and puts that row's index in the other rows."""
    cell = row.get(*IMAGE)
    short = isinstance(cell, str | int | float) and len(str(cell)) <= LONGEST_REFERENCE
    return as_id(cell) if short and "index" in row.cells else None


def keep_images(row: DataRow, folder: Folder, settings: Settings) -> list[str]:
    cell = row.get(*IMAGE)
    if cell is None:
        raise InputError("it has no image")
    sources = list_sources([_source(value, row.file.parent) for value in as_list(cell) or [cell]])
    return [_keep(source, folder, settings) for source in sources]


def _source(value: Any, home: Path) -> ImageSource:
    if isinstance(value, dict):  # The hub's image columns.
        value = value.get("bytes") or value.get("path")
    if isinstance(value, bytes):
        return value
    text = str(value).strip()
    if re.match("(?i)data:|https?://", text):
        return text
    if len(text) > LONGEST_REFERENCE and "." not in text:
        try:
            return base64.b64decode(text + "==")
        except ValueError:
            raise InputError("its image is neither a path nor base64") from None
    path = Path(text.replace("\\", "/"))
    # LogicVista leaves out its images/ folder, and VisualProbe names one folder too many.
    places = [home / text, home / path]
    if len(path.parts) == 1:
        places.append(home / "images" / path.name)
    if text.startswith("VisualProbe_"):
        places.append(home / Path(*path.parts[1:]))
    found = next(filter(isfile, places), None)  # Path.is_file would raise on a long name.
    return found or (path if text.startswith("~") else home / path)


def _keep(source: ImageSource, folder: Folder, settings: Settings) -> str:
    data = read_source(source, settings)
    digest = hashlib.sha256(data).hexdigest()
    if folder.read(digest) != data:
        _check_whole(Source(digest=digest), data, source_name(source), settings)
        folder.write(digest, data)
    return digest


def _check_whole(source: Source, data: bytes, name: str, settings: Settings) -> None:
    file = open_file(source, data, name)
    (pages,), _ = choose_pages([outline(source, file, name)], settings.pages)
    if isinstance(file, Tiff):
        for number in (page.get("page", 1) for page in pages):
            (file.pyramid if number in file.pyramids else file.decode)(number)
    elif is_jpeg_xl(data):
        decode(data, name)
    elif isinstance(file, bytes):
        image = open_image(data, name)
        image.draft(None, (1, 1))  # A JPEG proves itself whole at an eighth of its size.
        try:
            as_viewed(image, name, [])
        except InputError:
            decode(data, name)  # It may still have all of its pixels.
