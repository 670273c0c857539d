"""TIFF: which of its directories are pages, and their pixels at any depth."""

import io
import logging
import struct
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from PIL import Image

from ...errors import InputError
from .colour import Notes, to_srgb
from .decode import Decoded, as_damage, as_viewed, check_size, open_image, upright
from .in_place import Pointer
from .pyramid import Pyramid, levels_of
from .tiff_samples import GREY, LAB, PALETTE, RGB, image_of, stretch_for

MOST_DIRECTORIES = 10_000
MOST_BYTES = 4 * 2**30
_SENSOR_DATA = (32803, 34892)
_ORDER: dict[str, Literal["little", "big"]] = {"<": "little", ">": "big"}
_REDUCED_OR_MASK, _MASK = 0b101, 0b100

logging.getLogger("tifffile").addHandler(logging.NullHandler())


def is_tiff(data: bytes) -> bool:
    return data[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Tiff:
    """Its directories are parsed once, however many pages are decoded."""

    def __init__(self, data: bytes | Pointer, name: str) -> None:
        import tifffile

        self._data, self._name, self.notes = data, name, Notes()
        self._require_unchanged()
        with as_damage(name):
            file = tifffile.TiffFile(io.BytesIO(data) if isinstance(data, bytes) else data.path)
            weakref.finalize(self, file.close)
            self._file = file.filehandle
            self._file.set_lock(True)
            self._pages, self._levels = _pages_of(file, self.notes)
            self.sizes = list(map(_size_as_viewed, self._pages))
        if any(page.photometric in _SENSOR_DATA for page in self._pages) or _is_canon_raw(data):
            raise InputError(
                f"{name} is a camera's raw file (DNG or the like). Export it as JPEG or TIFF."
            )

    @property
    def pyramids(self) -> list[int]:
        """The numbers of the pages that are never decoded whole."""
        return [number for number, levels in enumerate(self._levels, 1) if levels]

    @property
    def bytes_held(self) -> int:
        return len(self._data) if isinstance(self._data, bytes) else 0

    def pyramid(self, number: int) -> Pyramid:
        return Pyramid(self._levels[number - 1], self._name, self._require_unchanged)

    def _require_unchanged(self) -> None:
        if isinstance(self._data, Pointer):
            self._data.require_unchanged()

    def decode(self, number: int) -> Decoded:
        page, data, name = self._pages[number - 1], self._data, self._name
        notes, (width, height) = Notes(), self.sizes[number - 1]
        check_size((width, height), name)
        with self._file.lock, as_damage(name):
            # Some writers overstate the last strip. A decoder notices if compressed data run out.
            if page.is_contiguous and page.dataoffsets[0] + page.nbytes > self._file.size:
                raise OSError("some of its pixels are missing")
            image = _by_pillow(page, data, name, notes) if isinstance(data, bytes) else None
            if image is None:
                image = to_srgb(_by_tifffile(page, name, notes), notes)
                image = upright(image, page.tags.valueof("Orientation"))
        if dpi := _uneven_resolution(page):
            notes.append(
                f"has {dpi[0]:g}x{dpi[1]:g} dpi, so it is shown at {width}x{height} pixels"
            )
        if image.size != (width, height):
            image = image.resize((width, height), Image.Resampling.BICUBIC)
        return Decoded(image, True, notes)


def pointer_to_pyramid(path: Path) -> Pointer | None:
    """None for any other file, which is read whole, and is refused then if it is damaged."""
    with path.open("rb") as file:
        if not is_tiff(file.read(4)):
            return None
    pointer = Pointer.to(path)
    with suppress(InputError):
        return pointer if Tiff(pointer, path.name).pyramids else None
    return None


def _pages_of(file: Any, notes: Notes) -> tuple[list[Any], list[list[Any]]]:
    """The pages, and the levels of each that has a pyramid."""
    directories = list(map(_original_behind, _directories(file, notes)))
    pages: list[Any] = []
    copies: list[list[Any]] = []
    for page in directories:
        # A slide scanner's later directories are its levels and its label.
        is_a_level = pages and (file.is_svs or _is_level_of(page, pages[-1]))
        if not (page.subfiletype & _REDUCED_OR_MASK or is_a_level):
            pages.append(page)
            copies.append(list(page.pages or []))
        elif copies and not page.subfiletype & _MASK:
            copies[-1].append(page)
    if not pages:
        return [max(directories, key=lambda page: page.size)], [[]]
    return pages, [
        levels_of(page, own) if _is_stored_as_viewed(page) else []
        for page, own in zip(pages, copies, strict=True)
    ]


def _is_stored_as_viewed(page: Any) -> bool:
    return page.tags.valueof("Orientation") in (None, 1) and not _uneven_resolution(page)


def _directories(file: Any, notes: Notes) -> list[Any]:
    """As far as their chain is sound."""
    found: dict[int, Any] = {}
    page = file.pages.first
    while page.offset not in found and len(found) < MOST_DIRECTORIES:
        found[page.offset] = page
        handle, shape = file.filehandle, file.tiff
        handle.seek(page.offset)
        (tags,) = struct.unpack(shape.tagnoformat, handle.read(shape.tagnosize))
        handle.seek(page.offset + shape.tagnosize + tags * shape.tagsize)
        following = int.from_bytes(handle.read(shape.offsetsize), _ORDER[file.byteorder])
        if not following:
            break
        try:
            handle.seek(following)
            page = type(page)(file, index=len(found))
        except Exception:  # Whatever lies there is no directory.
            page = None
        if page is None or not page.imagewidth * page.imagelength:
            notes.append("ends early or is damaged, so any later pages are lost")
            break
    if (frames := (file.imagej_metadata or {}).get("images", 0)) > len(found):
        notes.append(f"is a stack of {frames} frames, of which only the first is shown")
    return list(found.values())


def _original_behind(page: Any) -> Any:
    """Behind a thumbnail, the image is a sub-directory. Behind an image, those are its copies."""
    below = list(page.pages or [])
    largest = max(below, key=lambda one: one.imagewidth, default=page)
    return largest if largest.imagewidth > page.imagewidth else page


def _is_level_of(page: Any, above: Any) -> bool:
    """Some writers do not mark a pyramid's levels as reduced."""
    scale = page.imagewidth / above.imagewidth
    return bool(
        page.is_tiled and scale < 0.75 and abs(above.imagelength * scale - page.imagelength) <= 2
    )


def _is_canon_raw(data: bytes | Pointer) -> bool:
    return isinstance(data, bytes) and data[8:10] == b"CR"


def _by_pillow(page: Any, data: bytes, name: str, notes: Notes) -> Image.Image | None:
    """It knows more of the everyday colour spaces, but not deep data, bands or sub-directories."""
    usual_bands = {GREY: 1, RGB: 3}.get(page.photometric, page.samplesperpixel)
    is_shallow = page.bitspersample in (1, 2, 4, 8) and page.sampleformat == 1
    if is_shallow and page.samplesperpixel == usual_bands and not page.is_subifd:
        with suppress(InputError, OSError, ValueError, EOFError):
            image = open_image(data, name)
            image.seek(page.index)
            return as_viewed(image, name, notes)
    return None


def _by_tifffile(page: Any, name: str, notes: Notes) -> Image.Image:
    if page.nbytes > MOST_BYTES:
        raise InputError(f"{name} has over {MOST_BYTES >> 30} GB of samples in one page.")
    _, depth, height, width, _ = page.shaped
    values = np.moveaxis(page.asarray().reshape(page.shaped)[:, 0], 0, -1)
    values = values.reshape(height, width, -1)
    if depth > 1:
        notes.append(f"has {depth} slices, of which only the first is shown")
    image = image_of(values, page, notes, stretch_for(values, page, notes))
    if page.photometric not in (PALETTE, LAB):
        image.info["icc_profile"] = page.tags.valueof("InterColorProfile")
    return image


def _size_as_viewed(page: Any) -> list[int]:
    """Upright, and with square pixels."""
    across, down = _uneven_resolution(page) or (1, 1)
    finest = max(across, down)
    size = [round(page.imagewidth * finest / across), round(page.imagelength * finest / down)]
    return size[::-1] if page.tags.valueof("Orientation") in (5, 6, 7, 8) else size


def _uneven_resolution(page: Any) -> tuple[float, float] | None:
    """A fax has half as many lines to the inch as columns."""
    with suppress(TypeError, ValueError, ZeroDivisionError):
        across, down = (
            top / bottom for top, bottom in map(page.tags.valueof, ("XResolution", "YResolution"))
        )
        if 1.05 < max(across / down, down / across) < 4.5:
            return across, down
    return None
