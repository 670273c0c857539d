"""The words in a crop, and which way up a page is, by RapidOCR if the `ocr` extra is installed."""

import os
import re
import threading
import unicodedata
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from statistics import fmean
from typing import Any

from PIL import Image

from ...boxes import unturned, within
from ...records import Box
from .lines import Word

LONGEST_SIDE, SIDE_FOR_TURNING = 1600, 960
CLEAR = 0.95
"""The least score of a line whose reading may contradict the model."""
LEAST_LINES, LINES_TRIED, CLEARER_BY = 2, 4, 0.1
_SCRIPTS = ("LATIN", "CJK", "HIRAGANA", "KATAKANA", "FULLWIDTH")
_SETTINGS = {
    "Global.log_level": "error",
    # By default a narrow crop is enlarged many times, which only costs time.
    "Det.limit_type": "max",
    "Det.limit_side_len": LONGEST_SIDE,
}

_lock = threading.Lock()


@cache
def has_ocr() -> bool:
    return all(map(find_spec, ("rapidocr", "onnxruntime")))


def can_read(text: str) -> bool:
    """Whether the bundled model knows its script."""
    letters = filter(str.isalpha, unicodedata.normalize("NFKC", text))
    return all(unicodedata.name(letter, "").startswith(_SCRIPTS) for letter in letters)


def read_words(crop: Image.Image, box: Box, turn: int) -> list[Word]:
    """With boxes on the original, of which `crop` shows `box`. It is read after the `turn`."""
    upright = crop.rotate(turn, expand=True)
    found, words = _run(upright, use_det=True, use_rec=True), []
    for number, line in enumerate(found.txts or ()):
        (left, top), (right, bottom) = found.boxes[number].min(0), found.boxes[number].max(0)
        step = (right - left) / len(line)  # Only lines are located, so a word has its share of one.
        for word in re.finditer(r"\S+", line):
            edges = (left + step * word.start(), top, left + step * word.end(), bottom)
            shares = unturned([float(e) / upright.size[at % 2] for at, e in enumerate(edges)], turn)
            words.append(Word(word[0], within(box, shares), found.scores[number] >= CLEAR))
    return words


def turn_of(page: Image.Image) -> int:
    """The degrees anticlockwise that make its lines read clearly better, or else 0."""
    corners = _run(page, use_det=True, use_rec=False).boxes
    lines = [page.crop((*box.min(0), *box.max(0))) for box in (() if corners is None else corners)]
    long = [line for line in lines if max(line.size) > 3 * min(line.size) > 0]
    tall = [line for line in long if line.height > line.width]
    is_sideways = 2 * len(tall) > len(long)
    lines = tall if is_sideways else [line for line in long if line.width > line.height]
    tried = sorted(lines, key=lambda line: -max(line.size))[:LINES_TRIED]
    if len(tried) < LEAST_LINES:
        return 0

    def clarity(turn: int) -> float:
        turned = (line.rotate(turn, expand=True) for line in tried)
        readings = (_run(line, use_det=False, use_rec=True) for line in turned)
        return fmean(float(reading.scores[0]) if reading.txts else 0 for reading in readings)

    first = 90 if is_sideways else 0
    if (own := clarity(first)) >= CLEAR and not is_sideways:
        return 0
    other = clarity(first + 180)
    if max(own, other) < CLEAR - CLEARER_BY or abs(own - other) < CLEARER_BY:
        return 0
    return first if own > other else first + 180


def _run(image: Image.Image, **steps: bool) -> Any:
    with _lock:
        return _engine()(image, use_cls=False, **steps)


@cache
def _engine() -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    return import_module("rapidocr").RapidOCR(params=_SETTINGS)
