"""Getting at a JPEG's or a PNG's good pixels when what surrounds them is odd."""

import struct
import zlib
from contextlib import suppress
from typing import Any

JPEG, PNG, END_OF_JPEG = b"\xff\xd8", b"\x89PNG\r\n\x1a\n", b"\xff\xd9"
LARGEST_PROFILE = 2**24
_APP0, _APP1, _ADOBE, _APP15, _COMMENT, _SCAN = 0xE0, 0xE1, 0xEE, 0xEF, 0xFE, 0xDA


def without_metadata(data: bytes) -> tuple[bytes, dict[str, Any]]:
    """The file with only what its pixels need, and its raw `exif` and `icc_profile`."""
    with suppress(struct.error):
        if data.startswith(JPEG):
            return _bare_jpeg(data)
        if data.startswith(PNG):
            return _bare_png(data)
    return data, {}


def closed_jpegs(data: bytes) -> list[bytes]:
    """A JPEG with its end marker added after two different fillers.

    A decoder makes up whatever is missing before that marker. The two decode alike only if it
    needs none of the filler, and so has all of the pixels.
    """
    return [data + filler * 256 + END_OF_JPEG for filler in (b"\x00", b"\x5a")]


def _bare_jpeg(data: bytes) -> tuple[bytes, dict[str, Any]]:
    kept, at, info = [JPEG], 2, dict[str, Any]()
    while True:
        mark, kind, length = struct.unpack_from(">BBH", data, at)
        if mark != 0xFF or kind in (_SCAN, 0xFF):
            return b"".join([*kept, data[at:]]), info
        segment, at = data[at : at + 2 + length], at + 2 + length
        if kind == _APP1 and segment[4:10] == b"Exif\0\0":
            info.setdefault("exif", segment[4:])
        if kind == _ADOBE or not (_APP0 <= kind <= _APP15 or kind == _COMMENT):
            kept.append(segment)


def _bare_png(data: bytes) -> tuple[bytes, dict[str, Any]]:
    kept, at, info = [PNG], len(PNG), {}
    while at + 8 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, at)
        chunk, at = data[at : at + 12 + length], at + 12 + length
        if kind[:1].isupper() or kind == b"tRNS":
            kept.append(chunk)
        elif kind == b"eXIf":
            info["exif"] = chunk[8:-4]
        elif kind == b"iCCP":
            with suppress(zlib.error):
                packed = chunk[8:-4].partition(b"\0")[2][1:]
                info["icc_profile"] = zlib.decompressobj().decompress(packed, LARGEST_PROFILE)
    return b"".join(kept), info
