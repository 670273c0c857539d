"""Small copies of pictures, for places that would otherwise repeat the large ones."""

import base64
import io
from typing import Any

from PIL import Image, ImageOps

from .images.store import data_url

PREVIEW_SIDE, SMALLEST_SIDE = 192, 32


def preview_of(data: bytes) -> str:
    """A JPEG in base64. It is empty for what Pillow cannot show, such as a PDF."""
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP", "GIF")) as image:
            image.thumbnail((PREVIEW_SIDE, PREVIEW_SIDE))
            small = ImageOps.exif_transpose(image).convert("RGB")
    except Exception:  # Decoders raise many types for a bad file.
        return ""
    small.save(buffer := io.BytesIO(), "JPEG", quality=60)
    return base64.b64encode(buffer.getvalue()).decode()


def jpeg_within(view: Image.Image, max_bytes: float) -> tuple[str, Image.Image]:
    """A data URL, and the view at the size that fitted."""
    while len(url := data_url(view, "JPEG", quality=84, subsampling=0)) > max_bytes:
        if max(view.size) <= SMALLEST_SIDE:
            break
        view = view.resize((max(1, view.width * 3 // 4), max(1, view.height * 3 // 4)))
    return url, view


def picture_block(url: str) -> dict[str, Any]:
    """A JPEG's data URL as the block that agent-chat-ui draws, and LangChain's JavaScript reads."""
    return {"type": "image", "mimeType": "image/jpeg", "data": url.partition(",")[2]}
