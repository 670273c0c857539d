"""The words in a crop, by RapidOCR, if the `ocr` extra is installed."""

import re
import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from PIL import Image

from ...method.fields.printed import Word
from ...method.records import Box

LONGEST_SIDE = 1600
_SETTINGS = {
    "Global.log_level": "error",
    # By default a narrow crop is enlarged many times, which only costs time.
    "Det.limit_type": "max",
    "Det.limit_side_len": LONGEST_SIDE,
}

_lock = threading.Lock()


def has_ocr() -> bool:
    return all(map(find_spec, ("rapidocr", "onnxruntime")))


def read_words(crop: Image.Image, box: Box) -> list[Word]:
    """With boxes on the original, of which `crop` shows `box`."""
    with _lock:
        found = _engine()(crop, use_cls=False)
    scales = ((box[2] - box[0]) / crop.width, (box[3] - box[1]) / crop.height)
    words = []
    for line, corners in zip(found.txts or (), found.boxes if found.txts else (), strict=True):
        (left, top), (right, bottom) = (
            edge * scales + box[:2] for edge in (corners.min(axis=0), corners.max(axis=0))
        )
        step = (right - left) / len(line)  # Only lines are located, so a word has its share of one.
        for word in re.finditer(r"\S+", line):
            edges = (left + step * word.start(), top, left + step * word.end(), bottom)
            words.append(Word(word[0], [round(float(edge)) for edge in edges]))
    return words


@cache
def _engine() -> Any:
    return import_module("rapidocr").RapidOCR(params=_SETTINGS)
