"""Decoding an image file to the upright sRGB pixels that a viewer would show."""

import io
import shlex
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image, UnidentifiedImageError

from ...errors import InputError
from . import jpeg_xl
from .colour import Notes, to_eight_bits, to_srgb
from .repair import END_OF_JPEG, JPEG, closed_jpegs, without_metadata

MAX_PIXELS = 600_000_000
FORMATS = ("JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "AVIF", "HEIF", "JPEG2000", "PSD")
SUFFIXES = (
    *(".pdf", ".jpg", ".jpeg", ".jfif", ".png", ".webp", ".tif", ".tiff", ".bmp", ".gif"),
    *(".avif", ".heic", ".heif", ".jp2", ".j2k", ".jpf", ".jpx", ".jxl", ".psd"),
    *(".svs", ".btf"),
)
LOSSLESS_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "PSD")
_SHOWN_WHOLE = ("MPO", "PSD")  # Their other frames are previews or layers.
_SIGNATURES = (b"\xff\xd8", b"\x89PNG", b"GIF8", b"RIFF", b"BM", b"\0\0\0")
_TURN = Image.Transpose
_TO_UPRIGHT = {
    2: _TURN.FLIP_LEFT_RIGHT,
    3: _TURN.ROTATE_180,
    4: _TURN.FLIP_TOP_BOTTOM,
    5: _TURN.TRANSPOSE,
    6: _TURN.ROTATE_270,
    7: _TURN.TRANSVERSE,
    8: _TURN.ROTATE_90,
}

_pillow_limit_lock = threading.RLock()


@dataclass(frozen=True)
class Decoded:
    pixels: Image.Image
    lossless: bool
    notes: Notes


def open_image(data: bytes, name: str) -> Image.Image:
    """Read only the header, and refuse what is no image or is too large."""
    try:
        image = _open(data)
    except Exception:  # Decoders raise many types for a bad file.
        image = _open_without_metadata(data, name)
    check_size(image.size, name)
    return image


def size_of(data: bytes, name: str) -> list[int]:
    if not jpeg_xl.is_jpeg_xl(data):
        return list(open_image(data, name).size)
    with as_damage(name):
        size = jpeg_xl.size_of(data)
    check_size(size, name)
    return list(size)


def decode(data: bytes, name: str) -> Decoded:
    if jpeg_xl.is_jpeg_xl(data):
        with as_damage(name):
            image = jpeg_xl.pixels_of(data, notes := Notes())
        return Decoded(as_viewed(image, name, notes), False, notes)
    image, notes = open_image(data, name), Notes()
    lossless = image.format in LOSSLESS_FORMATS
    with as_damage(name):
        if image.format not in _SHOWN_WHOLE and getattr(image, "is_animated", False):
            notes.append("has several frames, of which only the first is shown")
        if image.format == "PNG" and getattr(image, "tile", None) and _is_deep_colour(image):
            image = _deep_png(image, data, notes)
        try:
            _load(image)
        except (OSError, ValueError, SyntaxError):
            image = _load_despite_its_ends(data, name)
        if image.format == "JPEG" and _ends_in_filler(image) and data.endswith(END_OF_JPEG):
            _load_despite_its_ends(data.removesuffix(END_OF_JPEG), name)
    return Decoded(as_viewed(image, name, notes), lossless, notes)


def as_viewed(image: Image.Image, name: str, notes: Notes) -> Image.Image:
    """Upright, in sRGB or grey, and opaque. It is `image` itself if that is all of these."""
    check_size(image.size, name)
    with as_damage(name):
        _load(image)
        return upright(to_srgb(image, notes), _orientation(image, notes))


def upright(image: Image.Image, orientation: object) -> Image.Image:
    turn = _TO_UPRIGHT.get(orientation) if isinstance(orientation, int) else None
    return image if turn is None else image.transpose(turn)


def check_size(size: tuple[int, int], name: str) -> None:
    if not 0 < size[0] * size[1] <= MAX_PIXELS:
        raise InputError(
            f"{name} is {size[0]}x{size[1]} pixels. An image must have at least one "
            f"pixel and at most {MAX_PIXELS // 10**6} megapixels."
            + (f" {how_to_make_a_pyramid(name)}" if size[0] * size[1] else "")
        )


def how_to_make_a_pyramid(name: str) -> str:
    file = shlex.quote(name) if Path(name).suffix and "://" not in name else "FILE"
    return (
        "A larger one must be a file with a pyramid, which libvips makes:\n"
        f"vips tiffsave {file} pyramid.tif --tile --pyramid --bigtiff --compression deflate"
    )


@contextmanager
def as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(f"{name} is truncated or damaged: {error}") from None


@cache
def _register_formats() -> None:
    import pillow_heif

    pillow_heif.register_heif_opener()
    Image.init()
    # We report odd metadata ourselves, in the result.
    warnings.filterwarnings("ignore", module=r"PIL\.(Tiff|Jpeg)ImagePlugin")


def _open(data: bytes) -> Image.Image:
    _register_formats()
    with _without_pillow_limit():
        return Image.open(io.BytesIO(data), formats=FORMATS)


def _open_without_metadata(data: bytes, name: str) -> Image.Image:
    bare, info = without_metadata(data)
    with as_damage(name):
        try:
            image = _open(bare)
        except UnidentifiedImageError:
            hint = " Its header may be damaged." if data.startswith(_SIGNATURES) else ""
            raise InputError(
                f"{name} is not an image in a supported format (JPEG, PNG, WebP, TIFF, BMP, GIF, "
                f"HEIC, AVIF, JPEG 2000, JPEG XL, PSD, PDF).{hint}"
            ) from None
    image.info.update(info)
    return image


def _load(image: Image.Image) -> None:
    large = image.width * image.height > (Image.MAX_IMAGE_PIXELS or MAX_PIXELS)
    with _without_pillow_limit() if large else nullcontext():
        _scale_colour_key(image)
        image.load()


def _load_despite_its_ends(data: bytes, name: str) -> Image.Image:
    """Metadata after the pixels may be odd too, and a JPEG may lack only its end marker."""
    first, *others = (
        _open_without_metadata(variant, name)
        for variant in (closed_jpegs(data) if data.startswith(JPEG) else [data])
    )
    _load(first)
    if any(other.tobytes() != first.tobytes() for other in others):
        raise OSError("some of its pixels are missing")
    return first


def _ends_in_filler(image: Image.Image) -> bool:
    """A decoder paints in middle grey what a JPEG lacks before its end marker."""
    return image.getpixel((image.width - 1, image.height - 1)) in (128, (128, 128, 128))


def _orientation(image: Image.Image, notes: Notes) -> Any:
    try:
        return image.getexif().get(ExifTags.Base.Orientation)
    except Exception:
        notes.append("has EXIF data that cannot be read, so it is taken as upright")
        return None


@contextmanager
def _without_pillow_limit() -> Iterator[None]:
    # Pillow's limit is global and lower than ours. The host program gets it back.
    with _pillow_limit_lock:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def _is_deep_colour(image: Any) -> bool:
    return (
        image.tile[0].args in ("RGB;16B", "RGBA;16B", "LA;16B") and "transparency" not in image.info
    )


def _deep_png(image: Image.Image, data: bytes, notes: Notes) -> Image.Image:
    """Pillow keeps only the upper byte, in which a camera's 11 or 12 bits leave almost nothing."""
    import imagecodecs

    values = imagecodecs.png_decode(without_metadata(data)[0])
    has_alpha = values.shape[2] != 3
    shown = to_eight_bits(values[..., : values.shape[2] - has_alpha], 65535, notes)
    deep = Image.fromarray(shown[..., 0] if shown.shape[2] == 1 else shown)
    if has_alpha:
        deep.putalpha(Image.fromarray((values[..., -1] >> 8).astype("uint8")))
    deep.info = image.info
    return deep


def _scale_colour_key(image: Image.Image) -> None:
    """Pillow brings a PNG's pixels to 8 bits but leaves its transparent colour at file depth."""
    key, tiles = image.info.get("transparency"), getattr(image, "tile", None)
    if image.format != "PNG" or key is None or not tiles:
        return
    raw_mode = tiles[0].args
    if raw_mode == "RGB;16B":
        image.info["transparency"] = tuple(channel >> 8 for channel in key)
    elif (levels := {"L;2": 3, "L;4": 15}.get(raw_mode)) and key <= levels:
        image.info["transparency"] = key * 255 // levels
