"""Bringing any depth, colour space or transparency to the 8-bit sRGB that a model is shown."""

import io
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageChops, ImageCms, ImageFilter

Notes = list[str]
"""What was stretched, dropped or guessed. Each continues a sentence that names the image."""
Stretch = tuple[float, float]
"""The values that are shown as black and as white."""

NEARLY_FLAT = 0.25  # Of the range that the file's type implies. Fourteen bits in sixteen are.
HIGHEST_CLASS = 31
SAMPLED_SIDE = 1000
LARGEST_MEASURE = 1e37  # Maps mark where they have no data with the most negative float.
ROWS_AT_A_TIME = 256
LIGHT_SHARE_OF_OUTLINE = 0.25
CELL, LEAST_LIGHT_CELLS = 8, 4
LIGHT, BACKDROP = 215, (96, 96, 96)


def to_eight_bits(values: NDArray[Any], white: float | None, notes: Notes) -> NDArray[np.uint8]:
    return stretched(values, stretch_of(values, white, notes))


def stretch_of(
    values: NDArray[Any], white: float | None, notes: Notes, no_data: float | None = None
) -> Stretch:
    """One mapping for the whole image and all its channels, so that crops agree with it.

    `white` is the top of the range that the file's type implies, if it implies one.
    """

    def measured(part: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(
            part[(np.abs(part.astype(np.float64)) < LARGEST_MEASURE) & (part != no_data)]
        )

    sample = measured(
        values[:: values.shape[0] // SAMPLED_SIDE + 1, :: values.shape[1] // SAMPLED_SIDE + 1]
    )
    if sample.size == 0 or sample.min() == sample.max():
        sample = measured(values[:: values.size // 50_000_000 + 1])
    low, high = _levels(sample.astype(np.float64), white) if sample.size else (0.0, 1.0)
    if (low, high) != (0, white):
        notes.append(f"was stretched to be visible: {low:g} is black and {high:g} is white")
    return low, high


def stretched(
    values: NDArray[Any], stretch: Stretch, no_data: float | None = None
) -> NDArray[np.uint8]:
    (low, high), shown = stretch, np.empty(values.shape, np.uint8)
    for top in range(0, len(values), ROWS_AT_A_TIME):
        rows = values[top : top + ROWS_AT_A_TIME].astype(np.float64)
        levels = np.nan_to_num((rows.clip(low, high) - low) / (high - low) * 255).round()
        shown[top : top + ROWS_AT_A_TIME] = np.where(rows == no_data, 0, levels)
    return shown


def _levels(sample: NDArray[np.float64], white: float | None) -> tuple[float, float]:
    least, most = float(sample.min()), float(sample.max())
    inner = sample[(least < sample) & (sample < most)]
    if inner.size < sample.size / 20:
        return _levels_within(sample, white)
    if most == white and (top := np.percentile(inner, 98)) <= most * NEARLY_FLAT**2:
        inner = inner[inner <= 1.1 * top]  # Past the soft edges of a label that was burnt in.
    if 0 < np.ptp(inner) <= (most - least) * NEARLY_FLAT:
        return _levels_within(inner, white)  # The extremes are a border, or saturated.
    return _levels_within(sample, white)


def _levels_within(sample: NDArray[np.float64], white: float | None) -> tuple[float, float]:
    least, most = float(sample.min()), float(sample.max())
    low, middle, high = map(float, np.percentile(sample, [0.1, 50, 99.9]))  # Past hot pixels.
    if low == high:
        low, high = least, most
    if white and 0 <= least <= most <= white:
        is_sparse_print = min(middle, most - least) > white * NEARLY_FLAT
        if high - low > white * NEARLY_FLAT or is_sparse_print or least == most:
            return 0, white
    return (low, high) if low < high else (low - abs(low) - 1, high + abs(high) + 1)


def to_srgb(image: Image.Image, notes: Notes) -> Image.Image:
    """RGB, but opaque grey stays grey: a scanned drawing would take four times the memory."""
    profile, alpha = image.info.get("icc_profile"), None
    if image.mode.startswith(("I", "F")):
        image = _deep_grey(image, notes)
    elif image.mode == "L" and not image.has_transparency_data:
        image = _visible_mask(image, notes)
    if image.has_transparency_data:
        grey = image.mode in ("1", "L", "LA", "La")
        image = (image.convert("LA") if image.mode == "La" else image).convert("RGBA")
        image, alpha = image.convert("L" if grey else "RGB"), image.getchannel("A")
    if image.mode not in ("RGB", "L", "CMYK"):
        image = image.convert("L" if image.mode == "1" else "RGB")
    if profile:
        try:
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            if "srgb" not in ImageCms.getProfileDescription(source).lower():
                srgb = ImageCms.createProfile("sRGB")
                image = ImageCms.profileToProfile(image, source, srgb, outputMode="RGB") or image
        except (ImageCms.PyCMSError, OSError, TypeError):  # Viewers ignore a broken profile too.
            notes.append("has a colour profile that cannot be used, so it is taken as sRGB")
    if image.mode != "RGB" and (image.mode != "L" or alpha):
        image = image.convert("RGB")
    if alpha is None:
        return image
    return Image.composite(
        image, Image.new("RGB", image.size, _backdrop(image, alpha, notes)), alpha
    )


def _visible_mask(image: Image.Image, notes: Notes) -> Image.Image:
    """A mask or a map of classes holds small numbers, which would all look black."""
    low, high = cast(tuple[int, int], image.getextrema())
    if not low < high <= HIGHEST_CLASS:
        return image
    notes.append(f"was stretched to be visible: {low} is black and {high} is white")
    return image.point(lambda level: round((level - low) * 255 / (high - low)))


def _deep_grey(image: Image.Image, notes: Notes) -> Image.Image:
    values = np.asarray(image)
    white = 65535 if image.mode.startswith("I;16") else 1 if image.mode == "F" else 255
    grey = to_eight_bits(values, white, notes)
    if "transparency" in image.info:
        grey[values == image.info["transparency"]] = 255
    return Image.fromarray(grey)


def _backdrop(image: Image.Image, alpha: Image.Image, notes: Notes) -> tuple[int, int, int]:
    """White, unless that would hide a light drawing. Grey shows both light and dark."""
    drawn = alpha.point(lambda level: 255 * (level > 32))
    inside = drawn
    for shift in ((2, 0), (-2, 0), (0, 2), (0, -2)):
        inside = ImageChops.darker(inside, ImageChops.offset(drawn, *shift))
    grey, edge = image.convert("L"), ImageChops.subtract(drawn, inside)
    outline = grey.histogram(edge)
    is_light = sum(outline[LIGHT:]) > sum(outline) * LIGHT_SHARE_OF_OUTLINE
    if is_light or _has_light_marks(grey, drawn, edge):
        notes.append("is light on a transparent ground, so it is shown on grey")
        return BACKDROP
    return 255, 255, 255


def _has_light_marks(grey: Image.Image, drawn: Image.Image, edge: Image.Image) -> bool:
    """Edges with nothing dark near them, such as a chart's white labels beside its bars."""
    dark = ImageChops.darker(drawn, grey.point(lambda level: 255 * (level < LIGHT)))
    near_dark = np.asarray(dark.reduce(CELL).filter(ImageFilter.MaxFilter(3))) > 0
    return int(np.count_nonzero(np.asarray(edge.reduce(CELL))[~near_dark])) >= LEAST_LIGHT_CELLS
