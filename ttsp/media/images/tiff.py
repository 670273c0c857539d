"""TIFF: which of its directories are pages, and their pixels at any depth."""

import io
import logging
import struct
import threading
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...errors import InputError
from .colour import NEARLY_FLAT, Notes, to_eight_bits, to_srgb
from .decode import Decoded, as_damage, as_viewed, check_size, open_image, upright

MOST_DIRECTORIES = 10_000
MOST_BYTES = 4 * 2**30
_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _CMYK, _LAB = 0, 1, 2, 3, 5, 8
_SENSOR_DATA = (32803, 34892)
_ORDER: dict[str, Literal["little", "big"]] = {"<": "little", ">": "big"}
_REDUCED_OR_MASK, _PREMULTIPLIED, _ALPHA = 0b101, 1, 2

logging.getLogger("tifffile").addHandler(logging.NullHandler())


def is_tiff(data: bytes) -> bool:
    return data[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


class Tiff:
    """Its directories are parsed once, however many pages are decoded."""

    def __init__(self, data: bytes, name: str) -> None:
        import tifffile

        self._data, self._name, self._lock = data, name, threading.Lock()
        self.notes = Notes()
        with as_damage(name):
            self._pages = _pages_of(tifffile.TiffFile(io.BytesIO(data)), self.notes)
            self.sizes = list(map(_size_as_viewed, self._pages))
        if any(page.photometric in _SENSOR_DATA for page in self._pages) or _is_canon_raw(data):
            raise InputError(
                f"{name} is a camera's raw file (DNG or the like). Export it as JPEG or TIFF."
            )

    def decode(self, number: int) -> Decoded:
        page, data, name = self._pages[number - 1], self._data, self._name
        notes, (width, height) = Notes(), self.sizes[number - 1]
        check_size((width, height), name)
        with self._lock, as_damage(name):
            # Some writers overstate the last strip. A decoder notices if compressed data run out.
            if page.is_contiguous and page.dataoffsets[0] + page.nbytes > len(data):
                raise OSError("some of its pixels are missing")
            image = _by_pillow(page, data, name, notes)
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


def _pages_of(file: Any, notes: Notes) -> list[Any]:
    directories = list(map(_original_behind, _directories(file, notes)))
    pages: list[Any] = []
    for page in directories:
        is_a_copy = page.subfiletype & _REDUCED_OR_MASK or (pages and _is_level_of(page, pages[-1]))
        if not is_a_copy:
            pages.append(page)
    return pages or [max(directories, key=lambda page: page.size)]


def _directories(file: Any, notes: Notes) -> list[Any]:
    """As far as their chain is sound. A slide scanner's later ones are its levels and label."""
    found: dict[int, Any] = {}
    page = file.pages.first
    while page.offset not in found and len(found) < MOST_DIRECTORIES:
        found[page.offset] = page
        handle, shape = file.filehandle, file.tiff
        handle.seek(page.offset)
        (tags,) = struct.unpack(shape.tagnoformat, handle.read(shape.tagnosize))
        handle.seek(page.offset + shape.tagnosize + tags * shape.tagsize)
        if file.is_svs or not (
            following := int.from_bytes(handle.read(shape.offsetsize), _ORDER[file.byteorder])
        ):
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


def _is_canon_raw(data: bytes) -> bool:
    return data[8:10] == b"CR"


def _by_pillow(page: Any, data: bytes, name: str, notes: Notes) -> Image.Image | None:
    """It knows more of the everyday colour spaces, but not deep data, bands or sub-directories."""
    is_everyday = page.photometric not in (_GREY, _RGB) or page.samplesperpixel == 1 + 2 * (
        page.photometric == _RGB
    )
    if (
        is_everyday
        and page.bitspersample in (1, 2, 4, 8)
        and page.sampleformat == 1
        and not page.is_subifd
    ):
        with suppress(InputError, OSError, ValueError, EOFError):
            image = open_image(data, name)
            image.seek(page.index)
            return as_viewed(image, name, notes)
    return None


def _by_tifffile(page: Any, name: str, notes: Notes) -> Image.Image:
    if page.nbytes > MOST_BYTES:
        raise InputError(f"{name} has over {MOST_BYTES >> 30} GB of samples in one page.")
    planes, depth, height, width, samples = page.shaped
    values = np.moveaxis(page.asarray().reshape(page.shaped)[:, 0], 0, -1).reshape(
        height, width, -1
    )
    if depth > 1:
        notes.append(f"has {depth} slices, of which only the first is shown")
    if page.photometric == _PALETTE:
        return Image.fromarray((page.colormap.T[values[..., 0]] >> 8).astype(np.uint8))
    if page.photometric == _LAB and samples * planes >= 3 and page.bitspersample == 16:
        return Image.frombytes(
            "LAB", (width, height), (values[..., :3] >> 8).astype("u1").tobytes()
        )
    has_alpha = bool(page.extrasamples) and page.extrasamples[-1] in (_PREMULTIPLIED, _ALPHA)
    bands = planes * samples - has_alpha
    mode = "CMYK" if page.photometric == _CMYK and bands >= 4 else "RGB" if bands >= 3 else "L"
    if bands > len(mode):
        notes.append(f"has {bands} bands, of which the first {len(mode)} are shown")
    shown, white = values[..., : len(mode)], _white(page, values.dtype)
    if values.dtype != np.uint8 or page.bitspersample != 8:
        shown = np.abs(shown) if values.dtype.kind == "c" else shown
        shown = to_eight_bits(shown, white, notes, _no_data(page))
    if page.photometric == _WHITE_IS_ZERO:
        shown = 255 - shown
    image = Image.frombytes(mode, (width, height), shown.tobytes())
    if has_alpha and mode != "CMYK":
        image.putalpha(_opacity(values[..., -1], white or 255, notes))
        if page.extrasamples[-1] == _PREMULTIPLIED:
            image = Image.frombytes(f"{mode}a", image.size, image.tobytes()).convert(f"{mode}A")
    image.info["icc_profile"] = page.tags.valueof("InterColorProfile")
    return image


def _opacity(alpha: NDArray[Any], opaque: float, notes: Notes) -> Image.Image:
    """Writers of deep data often scale it to the data's range, or mark an infrared band as it."""
    alpha = np.nan_to_num(alpha)
    if opaque > 255 and alpha.max() <= opaque * NEARLY_FLAT:
        notes.append("has an alpha band that would hide it, so only its zeros are transparent")
        return Image.fromarray((alpha > 0) * np.uint8(255))
    return Image.fromarray((alpha * np.float32(255 / opaque)).clip(0, 255).astype(np.uint8))


def _white(page: Any, kind: np.dtype[Any]) -> float | None:
    if kind.kind in "ub" and isinstance(page.bitspersample, int):
        return float(2**page.bitspersample - 1)
    return 1.0 if kind.kind == "f" else None


def _no_data(page: Any) -> float | None:
    """The value with which a map marks where it has none."""
    with suppress(TypeError, ValueError):
        return float(page.tags.valueof("GDAL_NODATA"))
    return None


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
