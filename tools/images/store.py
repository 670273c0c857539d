"""Images by content hash: the original on disk, and its pixels and views in memory."""

import asyncio
import base64
import hashlib
import io
import math
import re
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass
from typing import Any, TypeGuard

from PIL import Image

from ...method.errors import InputError, StoreError
from ...method.fields.printed import Printed
from ...method.records import Box, Picture, Size, Source
from ...method.settings import Settings
from ..documents import ocr, pdf
from ..documents.pages import BYTES_PER_PIXEL, Outline, choose_pages, outline
from . import tiff
from .admission import Admission
from .cache import MemoryCache
from .colour import Notes
from .decode import decode
from .files import Files
from .rasters import InMemory, OnDisk, PdfPage, Raster, one_at_a_time
from .sources import ImageSource, file_name, is_file, list_sources, read_source, source_name

REFERENCE = "sha256:"
LARGEST_PNG_VIEW = 4_000_000  # Pixels. Past this, PNG takes seconds to encode.
LONGEST_PNG_URL = 5_000_000  # Hosted APIs refuse more.
BYTES_PER_WORD = 600
PIXELS_SHARE = 0.85  # Of the cache. The rest is for encoded views.

_cache = MemoryCache()
_admission = Admission()


@dataclass(frozen=True)
class Page:
    raster: Raster
    lossless: bool
    notes: Notes


@dataclass(frozen=True)
class Added:
    files: list[Source]
    pictures: list[Picture]
    """Their `shown_size` is the most that is worth showing at first."""
    warnings: list[str]


def reference(digest: str, file: str | None = None) -> str:
    """How a stored file is named as a question's image."""
    return REFERENCE + digest + (f"/{file}" if file else "")


def is_reference(source: object) -> TypeGuard[str]:
    return isinstance(source, str) and source.startswith(REFERENCE)


@dataclass(frozen=True)
class ImageStore:
    files: Files
    settings: Settings
    scope: str = ""
    """Stores with different scopes share nothing in memory."""

    async def add(self, image: object, run_id: str) -> Added:
        """Check and keep a question's images. It waits until there is memory to decode them."""
        sources = list_sources(image)
        read = [await asyncio.to_thread(self._outline, source) for source in sources]
        files = [file for file, _ in read]
        chosen, warnings = choose_pages(files, self.settings.pages)
        needs = {
            self._key(file.source): sum(file.page_bytes[page.get("page", 1) - 1] for page in pages)
            for file, pages in zip(files, chosen, strict=True)
        }
        added = Added([file.source for file in files], [], warnings)
        async with _admission.step(run_id, needs, int(self._cap * PIXELS_SHARE)):
            for source, (file, data), pages in zip(sources, read, chosen, strict=True):
                await asyncio.to_thread(self._keep, source, file, data, pages, added)
        return added

    def in_use(self, run_id: str, pictures: Sequence[Picture]) -> AbstractAsyncContextManager[None]:
        """Holds the run's place in memory, for which a resumed run may have to wait."""
        needs = dict.fromkeys(map(self._key, pictures), 0)
        for picture in pictures:
            needs[self._key(picture)] += BYTES_PER_PIXEL * math.prod(picture["size"])
        return _admission.step(run_id, needs, int(self._cap * PIXELS_SHARE))

    def cut(self, source: Source, box: Box, size: Size) -> Image.Image:
        """`box`, from the full-resolution original, scaled to `size`."""
        raster = self._page(source).raster
        with one_at_a_time((box[2] - box[0]) * (box[3] - box[1])):
            return raster.cut(box, size)

    def view(self, source: Source, box: Box, size: Size) -> dict[str, Any]:
        """A cut as a message block."""

        def encode() -> tuple[dict[str, Any], int]:
            page, url = self._page(source), ""
            with one_at_a_time(max(math.prod(size), (box[2] - box[0]) * (box[3] - box[1]))):
                view = page.raster.cut(box, size)
                if page.lossless and math.prod(size) <= LARGEST_PNG_VIEW:
                    url = data_url(view, "PNG", compress_level=1)
                if not 0 < len(url) <= LONGEST_PNG_URL:
                    url = data_url(view, "JPEG", quality=95, subsampling=0)
            uuid = hashlib.sha256(url.encode()).hexdigest()
            return {"type": "image_url", "image_url": {"url": url}, "uuid": uuid}, len(url)

        return _cache.get((self._key(source), (source.get("page"), *box, *size)), encode, self._cap)

    def text_layer(self, source: Source) -> Printed:
        """A PDF page's own words. Any other image has none."""

        def read() -> tuple[Printed, int]:
            raster = self._page(source).raster if "page" in source else None
            words = raster.words() if isinstance(raster, PdfPage) else []
            return Printed(words), BYTES_PER_WORD * len(words)

        return _cache.get((self._key(source), ("words", source.get("page"))), read, self._cap)

    def recognised(self, source: Source, box: Box) -> Printed:
        """The words that OCR finds in `box`. None without the `ocr` extra."""

        def read() -> tuple[Printed, int]:
            sides = (box[2] - box[0], box[3] - box[1])
            scale = min(1, ocr.LONGEST_SIDE / max(sides))
            crop = self.cut(source, box, [max(1, round(side * scale)) for side in sides])
            words = ocr.read_words(crop, box)
            return Printed(words), BYTES_PER_WORD * len(words)

        if not ocr.has_ocr():
            return Printed([])
        return _cache.get((self._key(source), ("ocr", source.get("page"), *box)), read, self._cap)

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

    def _outline(self, given: ImageSource) -> tuple[Outline, bytes | None]:
        """With the bytes, unless they can be read again after a wait."""
        if is_reference(given):
            digest, _, file = given.removeprefix(REFERENCE).partition("/")
            data, name, kept = self._read(digest), file or "The image", None
        else:
            data, name, file = (
                read_source(given, self.settings),
                source_name(given),
                file_name(given),
            )
            digest, kept = hashlib.sha256(data).hexdigest(), None if is_file(given) else data
        source = Source(digest=digest, file=file[:200]) if file else Source(digest=digest)
        return outline(source, data, name), kept

    def _keep(
        self,
        given: ImageSource,
        file: Outline,
        data: bytes | None,
        pages: list[Source],
        added: Added,
    ) -> None:
        digest = file.source["digest"]
        if data is None and not is_reference(given):
            data = read_source(given, self.settings)
            if hashlib.sha256(data).hexdigest() != digest:
                raise InputError(f"{file.name} changed while it was being read.")
        warnings: list[str] = []
        for source in pages:
            page = self._page(source, data, file.name)
            size = page.raster.size
            # A zoom draws a PDF afresh, so its first view needs only half of 300 dpi.
            worth = [math.ceil(side / (1 + file.is_pdf)) for side in size]
            added.pictures.append({**source, "size": size, "shown_size": worth})
            name = file.name + (f", page {source['page']}," if "page" in source else "")
            warnings.extend(f"{name} {note}." for note in page.notes)
        added.warnings.extend(_without_repeats(warnings))
        if data is not None and self.files.read(digest) != data:
            self.files.write(digest, data)

    def _page(self, source: Source, data: bytes | None = None, name: str = "The image") -> Page:
        def load() -> tuple[Page, int]:
            return self._load(source, self._read(source["digest"]) if data is None else data, name)

        return _cache.get((self._key(source), source.get("page", 1)), load, self._cap)

    def _load(self, source: Source, data: bytes, name: str) -> tuple[Page, int]:
        number = source.get("page", 1)
        if pdf.is_pdf(data):
            shared = _cache.get((self._key(source), "file"), lambda: (data, len(data)), self._cap)
            return Page(PdfPage(shared, name, number), True, pdf.notes_on(data, name, number)), 0
        cost = outline(source, data, name).page_bytes[number - 1]
        with one_at_a_time(cost // BYTES_PER_PIXEL):
            decoded = (
                tiff.decode_page(data, name, number) if tiff.is_tiff(data) else decode(data, name)
            )
            raster: Raster = InMemory(decoded.pixels)
            cost = BYTES_PER_PIXEL * math.prod(raster.size)
            if (
                _cache.bytes_of(_admission.in_use() | {self._key(source)}) + cost
                > self._cap * (1 + PIXELS_SHARE) / 2
            ):
                with suppress(OSError):
                    raster, cost = OnDisk(decoded.pixels, self.settings.home), 0
        return Page(raster, decoded.lossless, decoded.notes), cost

    def _read(self, digest: str) -> bytes:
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


def _without_repeats(warnings: list[str]) -> list[str]:
    """A stack of 64 slices would otherwise bury every other warning."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "", warning), []).append(warning)
    return [
        first + f" The like holds for {len(others)} more of its pages." * bool(others)
        for first, *others in kinds.values()
    ]


def data_url(image: Image.Image, file_format: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, file_format, **options)
    return f"data:image/{file_format.lower()};base64,{base64.b64encode(buffer.getvalue()).decode()}"
