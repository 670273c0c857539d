"""Decoding an image file to the upright sRGB pixels that a viewer would show."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np
import pillow_heif
from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

from ...method.errors import InputError

MAX_PIXELS = 300_000_000
FORMATS = ("JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "AVIF", "HEIF")
LOSSLESS_FORMATS = ("PNG", "TIFF", "BMP", "GIF")

pillow_heif.register_heif_opener()
Image.init()
_pillow_limit_lock = threading.Lock()


def open_image(data: bytes, name: str) -> Image.Image:
    """Read only the header, and refuse what is no image or is too large."""
    try:
        with _without_pillow_limit():
            image = Image.open(io.BytesIO(data), formats=FORMATS)
    except UnidentifiedImageError:
        raise InputError(
            f"{name} is not an image in a supported format "
            "(JPEG, PNG, WebP, TIFF, BMP, GIF, HEIC, AVIF), or its header is damaged."
        ) from None
    except Exception as error:  # Decoders raise many types for a bad file.
        raise _damaged(name, error) from None
    _check_size(image, name)
    return image


def as_viewed(image: Image.Image, name: str) -> Image.Image:
    """A new RGB image without metadata: turned upright, in sRGB, on white."""
    _check_size(image, name)
    large = image.width * image.height > (Image.MAX_IMAGE_PIXELS or MAX_PIXELS)
    try:
        with _without_pillow_limit() if large else nullcontext():
            _scale_colour_key(image)
            upright = ImageOps.exif_transpose(image)
        viewed = _to_srgb(_to_eight_bits(upright))
    except MemoryError:
        raise
    except Exception as error:
        raise _damaged(name, error) from None
    viewed.info = {}
    return viewed


def _check_size(image: Image.Image, name: str) -> None:
    if not 0 < image.width * image.height <= MAX_PIXELS:
        raise InputError(
            f"{name} is {image.width}x{image.height} pixels. An image must have at least one "
            f"pixel and at most {MAX_PIXELS // 10**6} megapixels."
        )


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is truncated or damaged: {error}")


@contextmanager
def _without_pillow_limit() -> Iterator[None]:
    # Pillow's limit is global and lower than ours. The host program gets it back.
    with _pillow_limit_lock:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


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


def _to_eight_bits(image: Image.Image) -> Image.Image:
    if not image.mode.startswith(("I", "F")):
        return image
    values = np.nan_to_num(np.asarray(image))
    # `convert` would clip at 255. Only 16-bit modes say where white is; the others imply it.
    peak = float(values.max())
    whites = (65535,) if image.mode.startswith("I;16") else (1, 255, 65535)
    white = next((white for white in whites if peak <= white), peak)
    grey = (values * np.float32(255 / white)).round().clip(0, 255).astype(np.uint8)
    if "transparency" in image.info:
        grey[values == image.info["transparency"]] = 255
    return Image.fromarray(grey)


def _to_srgb(image: Image.Image) -> Image.Image:
    profile, alpha = image.info.get("icc_profile"), None
    if image.has_transparency_data:
        grey = image.mode in ("1", "L", "LA", "La")
        image = (image.convert("LA") if image.mode == "La" else image).convert("RGBA")
        image, alpha = image.convert("L" if grey else "RGB"), image.getchannel("A")
    if image.mode not in ("RGB", "L", "CMYK"):
        image = image.convert("RGB")
    if profile:
        with suppress(ImageCms.PyCMSError, OSError):  # Viewers ignore a broken profile too.
            source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
            if "srgb" not in ImageCms.getProfileDescription(source).lower():
                srgb = ImageCms.createProfile("sRGB")
                image = ImageCms.profileToProfile(image, source, srgb, outputMode="RGB") or image
    if image.mode != "RGB":
        image = image.convert("RGB")
    if alpha is None:
        return image
    return Image.composite(image, Image.new("RGB", image.size, "white"), alpha)
