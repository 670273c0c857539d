"""JPEG XL, which Pillow lacks. Its size is read here, because the decoder tells it only after."""

import numpy as np
from PIL import Image

from .colour import Notes, to_eight_bits

_BARE, _BOXED = b"\xff\x0a", b"\0\0\0\x0cJXL \r\n\x87\n"
_SIDE_BITS = (9, 13, 18, 30)
_SHAPES = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}


def is_jpeg_xl(data: bytes) -> bool:
    return data.startswith((_BARE, _BOXED))


def size_of(data: bytes) -> tuple[int, int]:
    start = _start_of_stream(data) + len(_BARE)
    bits = int.from_bytes(data[start : start + 12], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    def side() -> int:
        return 8 * (take(5) + 1) if is_small else take(_SIDE_BITS[take(2)]) + 1

    is_small = take(1)
    height, shape = side(), _SHAPES.get(take(3))
    return (height * shape[0] // shape[1] if shape else side()), height


def pixels_of(data: bytes, notes: Notes) -> Image.Image:
    import imagecodecs

    values = np.atleast_3d(imagecodecs.jpegxl_decode(data, index=0))
    if values.dtype != np.uint8:
        white = 1.0 if values.dtype.kind == "f" else 65535
        colours = 3 if values.shape[2] > 2 else 1
        alpha = (values[..., colours:].astype("f4") * (255 / white)).clip(0, 255).astype("u1")
        values = np.dstack([to_eight_bits(values[..., :colours], white, notes), alpha])
    return Image.fromarray(values[..., 0] if values.shape[2] == 1 else values[..., :4])


def _start_of_stream(data: bytes) -> int:
    at = 0
    while not data.startswith(_BARE):
        length, kind, header = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8], 8
        if length == 1:
            length, header = int.from_bytes(data[at + 8 : at + 16]), 16
        if kind in (b"jxlc", b"jxlp"):
            return at + header + 4 * (kind == b"jxlp")
        if length < header:
            raise OSError("it holds no image")
        at += length
    return 0
