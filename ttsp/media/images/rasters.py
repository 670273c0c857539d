"""A page from which any box can be cut at any size: in memory, on disk, in tiles or as vectors."""

import tempfile
import threading
import weakref
from functools import cache, partial
from pathlib import Path

from PIL import Image

from ...records import Box, Size
from ..documents.pdf import Pdf
from .pyramid import Pyramid

ROWS_AT_A_TIME = 256


class InMemory:
    def __init__(self, image: Image.Image) -> None:
        self._image, self.size = image, list(image.size)

    def cut(self, box: Box, size: Size) -> Image.Image:
        left, top, right, bottom = box
        view = self._image.resize(
            (size[0], size[1]), Image.Resampling.BICUBIC, (left, top, right, bottom)
        )
        view.info = {}
        return view if view.mode == "RGB" else view.convert("RGB")


class OnDisk:
    """Raw rows in a nameless file, for what the cache has no room for. Decoding costs far more."""

    def __init__(self, image: Image.Image, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size, self._mode, self._lock = list(image.size), image.mode, threading.Lock()
        for top in range(0, image.height, ROWS_AT_A_TIME):
            bottom = min(top + ROWS_AT_A_TIME, image.height)
            self._file.write(image.crop((0, top, image.width, bottom)).tobytes())
        self._file.flush()

    def cut(self, box: Box, size: Size) -> Image.Image:
        # With the margin that the filter reads, the result is what it would be in memory.
        margin = 3 * max(1 + (box[axis + 2] - box[axis]) // size[axis] for axis in (0, 1))
        left, top = (max(0, edge - margin) for edge in box[:2])
        right, bottom = (
            min(side, edge + margin) for side, edge in zip(self.size, box[2:], strict=True)
        )
        part, width = Image.new(self._mode, (right - left, bottom - top)), self.size[0]
        row_bytes = len(self._mode) * width
        with self._lock:
            self._file.seek(row_bytes * top)
            for start in range(top, bottom, ROWS_AT_A_TIME):
                count = min(ROWS_AT_A_TIME, bottom - start)
                rows = Image.frombytes(
                    self._mode, (width, count), self._file.read(row_bytes * count)
                )
                part.paste(rows, (-left, start - top))
        return InMemory(part).cut([edge - (left, top)[at % 2] for at, edge in enumerate(box)], size)


class PdfPage:
    def __init__(self, pdf: Pdf, number: int) -> None:
        self._pdf, self._number = pdf, number
        self.notes = cache(partial(pdf.notes_on, number))

    def cut(self, box: Box, size: Size) -> Image.Image:
        return self._pdf.draw(self._number, box, size)


Raster = InMemory | OnDisk | PdfPage | Pyramid
