"""Cutting a view out of a tiled TIFF from only the level and the tiles that it needs."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...errors import InputError
from ...records import Box, Size
from .colour import Notes, to_srgb
from .decode import as_damage
from .tiff_samples import image_of, stretch_for

MAX_PYRAMID_PIXELS = 10**11
LARGEST_TOP, LARGEST_TILE, LARGEST_STEP = 2**26, 2**24, 17
MOST_REDUCED = 16  # A tile's sides are multiples of 16, so reduced tiles still meet exactly.
LEFT_FOR_THE_FILTER = 1.5  # Reducing all the way would make fine lines flicker.
MARGIN = 4  # Pixels, for the filter that scales the view.
_YCBCR, _JPEG = 6, (7, 33003, 33005, 34712)


def levels_of(page: Any, copies: Sequence[Any]) -> list[Any]:
    """The page and its smaller tiled copies, largest first. Empty if they make no pyramid."""
    by_width = {copy.imagewidth: copy for copy in copies if _is_like(copy, page)}
    levels = [page, *(by_width[width] for width in sorted(by_width, reverse=True))]
    is_a_pyramid = (
        len(levels) > 1
        and _is_read_by_tiles(page)
        and levels[-1].imagewidth * levels[-1].imagelength <= LARGEST_TOP
        and all(a.imagewidth <= LARGEST_STEP * b.imagewidth for a, b in pairwise(levels))
    )
    return levels if is_a_pyramid else []


def _is_like(copy: Any, page: Any) -> bool:
    """A slide's label and a map's mask lie among the levels."""
    scale = copy.imagewidth / page.imagewidth
    has_its_shape = scale < 1 and abs(page.imagelength * scale - copy.imagelength) <= max(
        2, page.imagelength / page.imagewidth
    )
    has_its_samples = (copy.samplesperpixel, copy.dtype) == (page.samplesperpixel, page.dtype)
    return bool(has_its_shape and has_its_samples and _is_read_by_tiles(copy))


def _is_read_by_tiles(page: Any) -> bool:
    is_decoded_to_rgb = page.photometric != _YCBCR or page.compression in _JPEG
    is_flat = page.imagedepth == 1
    return bool(
        0 < page.tilewidth * page.tilelength <= LARGEST_TILE and is_flat and is_decoded_to_rgb
    )


class Pyramid:
    def __init__(self, levels: list[Any], name: str, require_unchanged: Callable[[], None]) -> None:
        self._levels, self._name, self._require_unchanged = levels, name, require_unchanged
        self._file = levels[0].parent.filehandle
        self.size, self.notes = [levels[0].imagewidth, levels[0].imagelength], Notes()
        if math.prod(self.size) > MAX_PYRAMID_PIXELS:
            raise InputError(
                f"{name} is {self.size[0]}x{self.size[1]} pixels. A pyramid may have at most "
                f"{MAX_PYRAMID_PIXELS // 10**9} gigapixels."
            )
        with as_damage(name):
            for level in levels:
                if np.add(level.dataoffsets, level.databytecounts).max() > self._file.size:
                    raise OSError("some of its pixels are missing")
            # One level decides how deep data is shown, so that all crops agree.
            sample = next((one for one in levels if one.size <= 2**22), levels[-1])
            values = self._samples(sample, [0, 0, sample.imagewidth, sample.imagelength])
            self._stretch = stretch_for(values, sample, self.notes)
            image_of(values[:1], sample, self.notes, self._stretch)
        with self._file.lock:
            self._profile: bytes | None = levels[0].tags.valueof("InterColorProfile")

    def cut(self, box: Box, size: Size) -> Image.Image:
        self._require_unchanged()
        needed = max(size[0] / (box[2] - box[0]), size[1] / (box[3] - box[1])) * self.size[0]
        fine_enough = [level for level in self._levels if level.imagewidth + 1 >= needed]
        level = fine_enough[-1] if fine_enough else self._levels[0]
        sides = [level.imagewidth, level.imagelength]
        edges = [edge * sides[at % 2] / self.size[at % 2] for at, edge in enumerate(box)]
        spare = max(1, level.imagewidth / needed / LEFT_FOR_THE_FILTER)
        factor = min(MOST_REDUCED, 2 ** int(math.log2(spare)))
        around = [max(0, int(edge // factor) - MARGIN) * factor for edge in edges[:2]]
        around += [
            min(side, (math.ceil(edge / factor) + MARGIN) * factor)
            for edge, side in zip(edges[2:], sides, strict=True)
        ]
        with as_damage(self._name):
            part = self._part(level, around, factor)
        left, top, right, bottom = ((e - around[at % 2]) / factor for at, e in enumerate(edges))
        view = part.resize((size[0], size[1]), Image.Resampling.BICUBIC, (left, top, right, bottom))
        view.info = {"icc_profile": self._profile}
        is_bare_grey = view.mode == "L" and not self._profile  # A dark crop is no mask.
        view = view if is_bare_grey else to_srgb(view, Notes())
        view.info = {}
        return view if view.mode == "RGB" else view.convert("RGB")

    def _part(self, level: Any, box: Box, factor: int) -> Image.Image:
        """One row of tiles is held at a time, and reduced before the next is read."""
        left, top, right, bottom = box
        size = math.ceil((right - left) / factor), math.ceil((bottom - top) / factor)
        part = None
        for start in range(top - top % level.tilelength, bottom, level.tilelength):
            rows = [left, max(top, start), right, min(bottom, start + level.tilelength)]
            band = image_of(self._samples(level, rows), level, Notes(), self._stretch)
            part = part or Image.new(band.mode, size)
            part.paste(band.reduce(factor), (0, (rows[1] - top) // factor))
        assert part is not None
        return part

    def _samples(self, level: Any, box: Box) -> NDArray[Any]:
        """Rows, columns and bands. A tile that the file leaves out is empty."""
        left, top, right, bottom = box
        width, height = level.tilewidth, level.tilelength
        across, down = math.ceil(level.imagewidth / width), math.ceil(level.imagelength / height)
        planes, bands = level.shaped[0], level.shaped[-1]
        values = np.full((bottom - top, right - left, planes, bands), level.nodata, level.dtype)
        rows = range(top // height, math.ceil(bottom / height))
        columns = range(left // width, math.ceil(right / width))
        for plane, row, column in product(range(planes), rows, columns):
            if (tile := self._tile(level, (plane * down + row) * across + column)) is not None:
                x, y = column * width - left, row * height - top
                seen = tile[0, max(0, -y) : bottom - top - y, max(0, -x) : right - left - x]
                x, y = max(0, x), max(0, y)
                values[y : y + seen.shape[0], x : x + seen.shape[1], plane] = seen
        return values.reshape(bottom - top, right - left, -1)

    def _tile(self, level: Any, index: int) -> Any:
        with self._file.lock:
            self._file.seek(level.dataoffsets[index])
            data = self._file.read(level.databytecounts[index])
        return level.decode(data or None, index, jpegtables=level.jpegtables)[0]
