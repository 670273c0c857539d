"""Images by content hash: the original on disk, and its pixels, views and words in memory."""

import base64
import hashlib
import io
import math
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

from PIL import Image

from ...boxes import area_of, scaled_sides, sides_of
from ...concurrency import Value, one_at_a_time
from ...errors import InputError, StoreError
from ...lookups import extent_of
from ...records import Box, Picture, Size, Source
from ...settings import Settings
from ..documents import ocr
from ..documents.contents import Contents
from ..documents.pages import BYTES_PER_PIXEL, Outline, open_file, outline
from ..documents.pdf import Pdf
from ..documents.printed import Printed
from ..files import Files
from .admission import Admission
from .cache import MemoryCache
from .colour import Notes
from .decode import MAX_PIXELS, decode
from .pyramid import Pyramid
from .rasters import InMemory, OnDisk, PdfPage, Raster
from .sources import require_allowed
from .tiff import Tiff

LARGEST_PNG_VIEW = 4_000_000  # Pixels. Past this, PNG takes seconds to encode.
LONGEST_PNG_URL = 5_000_000  # Hosted APIs refuse more.
BYTES_PER_WORD, BYTES_PER_CHARACTER = 600, 4
PIXELS_SHARE = 0.85  # Of the cache. The rest is for encoded views.

_cache = MemoryCache()
_admission = Admission()


@dataclass(frozen=True)
class Page:
    raster: Raster
    lossless: bool
    notes: Notes

    def in_turn(self, box: Box, size: Size, work: Callable[[], Value]) -> Value:
        """A PDF is drawn in another process, and nobody must wait for that."""
        read = 0 if isinstance(self.raster, Pyramid) else area_of(box)
        pixels = max(math.prod(size), read)
        return one_at_a_time(0 if isinstance(self.raster, PdfPage) else pixels, work)

    def url_of(self, box: Box, size: Size, turn: int) -> str:
        view, url = self.raster.cut(box, size), ""
        view = view.rotate(turn, expand=True) if turn else view
        if self.lossless and math.prod(size) <= LARGEST_PNG_VIEW:
            url = data_url(view, "PNG", compress_level=1)
        if not 0 < len(url) <= LONGEST_PNG_URL:
            url = data_url(view, "JPEG", quality=95, subsampling=0)
        return url


@dataclass(frozen=True)
class ImageStore:
    """Its plain methods may take long, so call them through `in_thread`."""

    files: Files
    settings: Settings
    scope: str = ""
    """Stores with different scopes share nothing in memory."""

    def room_for(self, run_id: str, needs: dict[str, int]) -> AbstractAsyncContextManager[None]:
        """`needs` are bytes, by digest."""
        scoped = {self.scope + digest: size for digest, size in needs.items()}
        return _admission.step(run_id, scoped, int(self._cap * PIXELS_SHARE))

    def in_use(self, run_id: str, pictures: Sequence[Picture]) -> AbstractAsyncContextManager[None]:
        """Holds the run's place in memory, for which a resumed run may have to wait.

        A document's pages are drawn afresh, or spill to disk, so they claim no place. Nor does
        a picture that is too large to be anything but a pyramid.
        """
        pixels = {p["digest"]: 0 if "page" in p else math.prod(p["size"]) for p in pictures}
        needs = {name: 0 if n > MAX_PIXELS else BYTES_PER_PIXEL * n for name, n in pixels.items()}
        return self.room_for(run_id, needs)

    def outline(self, source: Source, data: bytes, name: str) -> Outline:
        return outline(source, self._file(source, data, name), name)

    def notes_on(self, source: Source, data: bytes | None = None, name: str = "") -> Notes:
        """What was stretched, dropped or guessed. Raises InputError if the page is damaged."""
        page = self._page(source, data, name)
        return page.raster.notes() if isinstance(page.raster, PdfPage) else page.notes

    def size_of(self, source: Source, data: bytes | None = None) -> Size:
        """Of a decoded image, which may have been turned upright."""
        raster = self._page(source, data).raster
        assert not isinstance(raster, PdfPage)
        return raster.size

    def cut(self, source: Source, box: Box, size: Size) -> Image.Image:
        """`box`, from the full-resolution original, scaled to `size`."""
        page = self._page(source)
        return page.in_turn(box, size, partial(page.raster.cut, box, size))

    def fitted(self, source: Source, box: Box, longest: int, least: int = 0) -> Image.Image:
        """`box`, with its longer side between `least` and `longest`."""
        side = max(sides_of(box))
        return self.cut(source, box, scaled_sides(box, min(max(least, side), longest) / side))

    def cut_within(self, source: Source, box: Box, pixels: int) -> Image.Image:
        """`box` at full resolution, or shrunk to so many pixels."""
        return self.cut(source, box, scaled_sides(box, min(1, math.sqrt(pixels / area_of(box)))))

    def view(self, source: Source, box: Box, size: Size) -> dict[str, Any]:
        """A cut as a message block, turned upright."""
        turn = source.get("turn", 0)

        def encode() -> tuple[dict[str, Any], int]:
            page = self._page(source)
            url = page.in_turn(box, size, partial(page.url_of, box, size, turn))
            uuid = hashlib.sha256(url.encode()).hexdigest()
            return {"type": "image_url", "image_url": {"url": url}, "uuid": uuid}, len(url)

        name = source.get("page"), *box, *size, turn
        return _cache.get((self._key(source), name), encode, self._cap)

    def pdf_of(self, source: Source) -> Pdf | None:
        file = self._file(source) if "page" in source else None
        return file if isinstance(file, Pdf) else None

    def contents(self, pictures: Sequence[Picture]) -> Contents:
        """The text layers of a question's pictures."""

        def read() -> tuple[Contents, int]:
            texts: list[str] = []
            for _, group in groupby(pictures, key=lambda picture: picture["digest"]):
                own = list(group)
                pdf = self.pdf_of(own[0])
                texts += pdf.texts([picture["page"] for picture in own]) if pdf else [""] * len(own)
            return Contents(pictures, texts), BYTES_PER_CHARACTER * sum(map(len, texts))

        pages = tuple((picture["digest"], picture.get("page", 0)) for picture in pictures)
        return _cache.get((self._key(pictures[0]), pages), read, self._cap)

    def text_layer(self, source: Source) -> Printed:
        """A PDF page's own words. Any other image has none."""

        def read() -> tuple[Printed, int]:
            words = pdf.words(source["page"]) if (pdf := self.pdf_of(source)) else []
            return Printed(words), BYTES_PER_WORD * len(words)

        return _cache.get((self._key(source), ("words", source.get("page"))), read, self._cap)

    def recognised(self, source: Source, box: Box) -> Printed:
        """The words that OCR finds in `box`. None without the `ocr` extra."""

        def read() -> tuple[Printed, int]:
            words = ocr.read_words(self.fitted(source, box, ocr.LONGEST_SIDE), box, turn)
            return Printed(words), BYTES_PER_WORD * len(words)

        if not ocr.has_ocr():
            return Printed([])
        turn = source.get("turn", 0)
        name = "ocr", source.get("page"), *box, turn
        return _cache.get((self._key(source), name), read, self._cap)

    def turn_of(self, picture: Picture, may_recognise: bool) -> int:
        """The degrees anticlockwise that make a page upright, as far as its words tell."""
        pdf = self.pdf_of(picture)
        if pdf and (turn := pdf.turn_of(picture["page"])) is not None:
            return turn
        if not (may_recognise and ocr.has_ocr()):
            return 0
        return ocr.turn_of(self.fitted(picture, extent_of(picture), ocr.SIDE_FOR_TURNING))

    def read(self, digest: str) -> bytes:
        if not re.fullmatch(r"[0-9a-f]{64}", digest):
            raise InputError("An image's digest must be 64 hexadecimal digits.")
        data = self.files.read(digest)
        if data is None or hashlib.sha256(data).hexdigest() != digest:
            raise StoreError(
                f"The stored image {digest[:12]} is missing or damaged, or is another thread's. If "
                "another machine began this run, both need the same TTSP_HOME. Otherwise ask the "
                "question again."
            )
        return data

    def release(self, sources: Sequence[Source], run_id: str = "") -> None:
        """Free the memory of a run that is over, unless another needs it. The files stay."""
        _admission.leave(run_id)
        for key in set(map(self._key, sources)) - _admission.in_use():
            _cache.forget(key)

    @property
    def _cap(self) -> int:
        return self.settings.image_cache_mb << 20

    def _key(self, source: Source) -> str:
        return self.scope + source["digest"]

    def _file(
        self, source: Source, data: bytes | None = None, name: str = ""
    ) -> Pdf | Tiff | bytes:
        """A document stays open. Any other file is needed only until it is decoded."""

        def load() -> tuple[Pdf | Tiff | bytes, float]:
            own = self.read(source["digest"]) if data is None else data
            require_allowed(own, self.settings)
            file = open_file(source, own, name or source.get("file", "The image"))
            has_pages = isinstance(file, Pdf) or (isinstance(file, Tiff) and len(file.sizes) > 1)
            return file, len(own) if has_pages else math.inf

        return _cache.get((self._key(source), "file"), load, self._cap)

    def _page(self, source: Source, data: bytes | None = None, name: str = "") -> Page:
        load = partial(self._load, source, data, name or source.get("file", "The image"))
        return _cache.get((self._key(source), source.get("page", 1)), load, self._cap)

    def _load(self, source: Source, data: bytes | None, name: str) -> tuple[Page, int]:
        file, number = self._file(source, data, name), source.get("page", 1)
        if isinstance(file, Pdf):
            return Page(PdfPage(file, number), True, []), 0

        if isinstance(file, Tiff) and number in file.pyramids:
            pyramid = file.pyramid(number)
            return Page(pyramid, True, pyramid.notes), file.bytes_held

        def decoded_page() -> tuple[Page, int]:
            decoded = file.decode(number) if isinstance(file, Tiff) else decode(file, name)
            raster: Raster = InMemory(decoded.pixels)
            depth = 1 if decoded.pixels.mode == "L" else BYTES_PER_PIXEL
            cost = depth * math.prod(decoded.pixels.size)
            held = _cache.bytes_of(_admission.in_use() | {self._key(source)})
            if held + cost > self._cap * (1 + PIXELS_SHARE) / 2:
                with suppress(OSError):
                    raster, cost = OnDisk(decoded.pixels, self.settings.home), 0
            return Page(raster, decoded.lossless, decoded.notes), cost

        return one_at_a_time(math.prod(outline(source, file, name).sizes[number - 1]), decoded_page)


def data_url(image: Image.Image, file_format: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, file_format, **options)
    return f"data:image/{file_format.lower()};base64,{base64.b64encode(buffer.getvalue()).decode()}"
