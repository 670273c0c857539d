"""A TIFF's samples, at any depth and in any colour space, as an 8-bit image."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from .colour import HIGHEST_CLASS, NEARLY_FLAT, Notes, Stretch, stretch_of, stretched

WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK, LAB = 0, 1, 2, 3, 5, 8
_PREMULTIPLIED, _ALPHA = 1, 2


def stretch_for(values: NDArray[Any], page: Any, notes: Notes) -> Stretch | None:
    """The values that are shown as black and as white, unless they are shown as they are."""
    if page.photometric in (PALETTE, LAB):
        return None
    shown = _shown_bands(values, page)
    if values.dtype != np.uint8 or page.bitspersample != 8:
        return stretch_of(shown, _white(page, values.dtype), notes, _no_data(page))
    if page.photometric == GREY and values.shape[2] == 1 and shown.max() <= HIGHEST_CLASS:
        return stretch_of(shown, 255, notes)  # A mask holds small numbers.
    return None


def image_of(values: NDArray[Any], page: Any, notes: Notes, stretch: Stretch | None) -> Image.Image:
    """`values` has rows, columns and bands."""
    height, width, bands = values.shape
    if page.photometric == PALETTE:
        return Image.fromarray((page.colormap.T[values[..., 0]] >> 8).astype(np.uint8))
    if page.photometric == LAB and bands >= 3:
        upper_bytes = (values[..., :3] >> (page.bitspersample - 8)).astype("u1")
        return Image.frombytes("LAB", (width, height), upper_bytes.tobytes())
    shown, bands = _shown_bands(values, page), bands - _has_alpha(page)
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[shown.shape[2]]
    if bands > len(mode):
        notes.append(f"has {bands} bands, of which the first {len(mode)} are shown")
    if stretch:
        shown = stretched(shown, stretch, _no_data(page))
    if page.photometric == WHITE_IS_ZERO:
        shown = 255 - shown
    image = Image.frombytes(mode, (width, height), shown.tobytes())
    if _has_alpha(page) and mode != "CMYK":
        image.putalpha(_opacity(values[..., -1], _white(page, values.dtype) or 255, notes))
        if page.extrasamples[-1] == _PREMULTIPLIED:
            image = Image.frombytes(f"{mode}a", image.size, image.tobytes()).convert(f"{mode}A")
    return image


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[-1] in (_PREMULTIPLIED, _ALPHA)


def _shown_bands(values: NDArray[Any], page: Any) -> NDArray[Any]:
    bands = values.shape[2] - _has_alpha(page)
    shown = values[..., : 4 if page.photometric == CMYK and bands >= 4 else 3 if bands >= 3 else 1]
    return np.abs(shown) if values.dtype.kind == "c" else shown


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
