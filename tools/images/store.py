"""Images by content hash: the original on disk, and its pixels and views in memory."""

import base64
import hashlib
import io
import re
from dataclasses import dataclass
from typing import Any

from PIL import Image

from ...method.errors import InputError, StoreError
from ...method.records import Box, Size
from ...method.settings import Settings
from .cache import MemoryCache
from .decode import LOSSLESS_FORMATS, as_viewed, open_image
from .files import Files
from .sources import ImageSource, read_source, source_name

REFERENCE = "sha256:"
LARGEST_PNG_VIEW = 4_000_000  # Pixels. Past this, PNG takes seconds to encode.
LONGEST_PNG_URL = 5_000_000  # Hosted APIs refuse more.

_cache = MemoryCache()


@dataclass(frozen=True)
class Decoded:
    pixels: Image.Image
    lossless: bool


@dataclass(frozen=True)
class ImageStore:
    files: Files
    settings: Settings

    def add(self, source: ImageSource) -> str:
        """Check and keep an image, and return its digest. `sha256:DIGEST` names a kept one."""
        if isinstance(source, str) and source.startswith(REFERENCE):
            return source.removeprefix(REFERENCE)
        data = read_source(source, self.settings)
        digest = hashlib.sha256(data).hexdigest()
        self._decoded(digest, data, source_name(source))
        if self.files.read(digest) != data:
            self.files.write(digest, data)
        return digest

    def pixels(self, digest: str) -> Image.Image:
        """The upright original. It is shared, so do not draw on it."""
        return self._decoded(digest).pixels

    def view(self, digest: str, box: Box, size: Size) -> dict[str, Any]:
        """A message block with `box`, cut from the full-resolution original and scaled."""

        def encode() -> tuple[dict[str, Any], int]:
            decoded = self._decoded(digest)
            view = cut(decoded.pixels, box, size)
            url = ""
            if decoded.lossless and size[0] * size[1] <= LARGEST_PNG_VIEW:
                url = data_url(view, "PNG", compress_level=1)
            if not 0 < len(url) <= LONGEST_PNG_URL:
                url = data_url(view, "JPEG", quality=95, subsampling=0)
            uuid = hashlib.sha256(url.encode()).hexdigest()
            return {"type": "image_url", "image_url": {"url": url}, "uuid": uuid}, len(url)

        return _cache.get((digest, (*box, *size)), encode, self._cap)

    def release(self, digest: str) -> None:
        """Free the memory of an image whose run is over. Its file stays."""
        _cache.forget(digest)

    @property
    def _cap(self) -> int:
        return self.settings.image_cache_mb << 20

    def _decoded(self, digest: str, data: bytes | None = None, name: str = "The image") -> Decoded:
        def decode() -> tuple[Decoded, int]:
            image = open_image(self._read(digest) if data is None else data, name)
            decoded = Decoded(as_viewed(image, name), image.format in LOSSLESS_FORMATS)
            return decoded, 4 * image.width * image.height  # Pillow pads RGB to four bytes.

        return _cache.get((digest, "pixels"), decode, self._cap)

    def _read(self, digest: str) -> bytes:
        if not re.fullmatch(r"[0-9a-f]{64}", digest):
            raise InputError("An image's digest must be 64 hexadecimal digits.")
        data = self.files.read(digest)
        if data is None or hashlib.sha256(data).hexdigest() != digest:
            raise StoreError(
                f"The stored image {digest[:12]} is missing or damaged. If another machine began "
                "this run, both need the same TTSP_HOME. Otherwise ask the question again."
            )
        return data


def cut(image: Image.Image, box: Box, size: Size) -> Image.Image:
    left, top, right, bottom = box
    return image.resize((size[0], size[1]), Image.Resampling.BICUBIC, (left, top, right, bottom))


def data_url(image: Image.Image, file_format: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, file_format, **options)
    return f"data:image/{file_format.lower()};base64,{base64.b64encode(buffer.getvalue()).decode()}"
